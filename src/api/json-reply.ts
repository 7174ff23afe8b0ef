import type { Context } from 'koa';
import { isBulky, jsonPieces } from '../util/json-pieces.js';
import { mapInTurns } from '../util/slices.js';

/** Koa writes JSON in one go, which would hold the event loop for a second with a million points. */
export async function reply(http: Context, answer: unknown): Promise<void> {
  if (!isBulky(answer)) {
    http.body = answer;
    return;
  }
  const pieces = await mapInTurns(jsonPieces(answer), (piece) => Buffer.from(piece));
  http.type = 'json';
  http.body = Buffer.concat(pieces);
}
