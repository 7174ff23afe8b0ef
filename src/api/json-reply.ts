import { Readable } from 'node:stream';
import type { Context } from 'koa';
import { isBulky, jsonPieces } from '../util/json-pieces.js';
import { pacer } from '../util/turns.js';

async function* paced(pieces: Iterable<string>): AsyncGenerator<string> {
  const pace = pacer();
  for (const piece of pieces) {
    if (piece) yield piece;
    await pace();
  }
}

/** A body that is made as fast as the client reads it. */
export function streamOf(pieces: Iterable<string>): Readable {
  return Readable.from(paced(pieces), { objectMode: false });
}

/**
 * Koa writes JSON in one go, which would hold the event loop for a second with a million points. A bulky answer is
 * written as fast as the client reads it, since one that names millions of links is too large to hold.
 */
export function reply(http: Context, answer: unknown): void {
  if (!isBulky(answer)) {
    http.body = answer;
    return;
  }
  http.type = 'json';
  http.body = streamOf(jsonPieces(answer));
}
