import type { Readable, Transform } from 'node:stream';
import { createGunzip, createInflate } from 'node:zlib';
import type { Context } from 'koa';
import * as z from 'zod';
import type { Hold } from '../ingest/push-load.js';
import type { Groups } from '../model/group-spec.js';
import { LIMITS } from '../model/limits.js';
import { decodeText } from '../readers/decode.js';
import { type DocumentInput, groupPlacer } from '../readers/document.js';
import { JOBS, type JobResult, parseJsonBody } from '../readers/thread/jobs.js';
import { onReaderThread } from '../readers/thread/thread.js';
import { dialectOf, type Located } from '../readers/yaml.js';
import { placer } from '../readers/yaml-outline.js';
import { badParameter, messageOf, TidemarkError } from '../util/errors.js';
import { joinJson } from '../util/json-pieces.js';
import { inTurns, wholeTurn } from '../util/slices.js';
import { own, quote } from '../util/text.js';
import { joinChunks } from './body-buffers.js';
import { parsePart } from './fields.js';

const DECODERS = new Map<string, (options: { chunkSize: number }) => Transform>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
]);
const DECODED_CHUNK_BYTES = 64 * 1024;
const SILENCE_SECONDS = 30;
const QUICK_BYTES = 16 * 1024;
const QUICK_JSON_BYTES = 1024 * 1024;

function tooLarge(mostBytes: number): TidemarkError {
  return new TidemarkError(
    'payload_too_large_error',
    `the body is larger than the limit of ${mostBytes / 2 ** 20} MiB, once decompressed`,
  );
}

export function refuseContent(message: string): never {
  throw new TidemarkError('unsupported_content_type_error', message);
}

/** After a refusal the rest flows by unkept, so that a sender gets to see the answer. */
function gather(
  stream: Readable,
  mostBytes: number,
  hold: Hold | undefined,
  explain: (error: unknown) => string,
): Promise<Buffer[]> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const stop = (): Buffer[] => {
      clearTimeout(silence);
      stream.off('data', take);
      return chunks.splice(0);
    };
    const fail = (error: unknown): void => {
      stop();
      reject(error);
    };
    const take = (chunk: Buffer): void => {
      try {
        size += chunk.length;
        if (size > mostBytes) throw tooLarge(mostBytes);
        hold?.(chunk.length);
        chunks.push(chunk);
        silence.refresh();
      } catch (error) {
        fail(error);
      }
    };
    const broke = (error: unknown): void => fail(new TidemarkError('bad_parameters_error', explain(error)));
    const late = `no more of the body came within the limit of ${SILENCE_SECONDS} s`;
    const silence = setTimeout(() => fail(new TidemarkError('request_timeout_error', late)), SILENCE_SECONDS * 1000);
    stream.on('data', take);
    stream.on('end', () => resolve(stop()));
    stream.on('error', broke);
    if (stream.destroyed) broke(undefined);
  });
}

async function receiveChunks(http: Context, mostBytes: number, hold?: Hold): Promise<Buffer[]> {
  if (http.request.length > mostBytes) throw tooLarge(mostBytes);
  return gather(http.req, mostBytes, hold, () => 'the connection closed before the body ended');
}

/** The body as it was sent. */
export function receive(http: Context, mostBytes: number, hold?: Hold): Promise<Buffer> {
  return receiveChunks(http, mostBytes, hold).then(joinChunks);
}

export function readBody(http: Context, mostBytes: number, hold?: Hold): Promise<Buffer> {
  return readChunks(http, mostBytes, hold).then(joinChunks);
}

/** The body, decompressed and not yet joined. */
export async function readChunks(http: Context, mostBytes: number, hold?: Hold): Promise<Buffer[]> {
  const encoding = http.get('content-encoding').toLowerCase() || 'identity';
  const decode = DECODERS.get(encoding);
  if (!decode && encoding !== 'identity')
    refuseContent(`Content-Encoding ${quote(encoding)} is not supported; use gzip`);
  if (!decode) return receiveChunks(http, mostBytes, hold);
  const bytes = await receive(http, mostBytes, hold);
  const decoder = decode({ chunkSize: DECODED_CHUNK_BYTES }).end(bytes);
  const explain = (error: unknown): string => `the body is not valid ${encoding}: ${messageOf(error)}`;
  return gather(decoder, mostBytes, hold, explain).finally(() => decoder.destroy());
}

export const fileQuery = z.object({
  file: z.string().default('body').describe('The name that errors in the body carry'),
});

/** Those who have not logged in share one turn. */
export function tenantOf(http: Context): string {
  return http.state.caller?.tenant ?? '';
}

/** Aliases can make a short text stand for much, and so can the repairs that a blueprint's dialect gets. */
function isQuickToRead(bytes: Buffer, file: string): boolean {
  if (bytes.length > QUICK_BYTES) return false;
  const text = decodeText(bytes, file);
  return !(text.includes('&') && text.includes('*')) && dialectOf(text) === 'strict';
}

/** A small body is read in place, which costs less than starting a thread. */
async function readYamlBody<Name extends 'document' | 'groups'>(
  http: Context,
  job: Name,
  name?: string,
): Promise<JobResult<Name> & Pick<Located, 'place'>> {
  const { file } = readQuery(http, fileQuery);
  const input = { bytes: await readBody(http, LIMITS.documentBytes), file, name };
  const reading = isQuickToRead(input.bytes, file) ? JOBS[job](input) : onReaderThread(tenantOf(http), job, input);
  const result = (await reading) as JobResult<Name>;
  return { ...result, place: placer(result.outline, file) };
}

/** A YAML or JSON body that its schema has taken, with lines. */
export async function readLocated(http: Context): Promise<DocumentInput> {
  const { spec, written, place } = await readYamlBody(http, 'document');
  return {
    checked: JSON.parse(spec),
    place,
    // Only a diff needs it.
    get value() {
      return JSON.parse(written);
    },
  };
}

/** The groups of a `groups:` file. With `name`, just that one, and the body may be the group alone. */
export async function readGroups(http: Context, name?: string): Promise<{ groups: Groups; input: Located }> {
  const { alone, place, ...read } = await readYamlBody(http, 'groups', name);
  const groups: Groups = JSON.parse(read.groups);
  const input = { value: { groups }, place: alone ? groupPlacer(place) : place };
  if (name === undefined) return { groups, input };
  const group = own(groups, name);
  if (!group) badParameter(`the body has no group ${quote(name)}`);
  return { groups: { [name]: group }, input };
}

export async function readJson<Schema extends z.ZodType>(http: Context, schema: Schema): Promise<z.output<Schema>> {
  const text = (await readBody(http, LIMITS.documentBytes)).toString();
  const value =
    text.length <= QUICK_JSON_BYTES
      ? parseJsonBody(text)
      : await inTurns(joinJson(await onReaderThread(tenantOf(http), 'json', text)));
  if (text.length > QUICK_BYTES) await wholeTurn();
  // The audit log tells a few of its fields.
  http.state.body = value;
  return parsePart(schema, value, 'body');
}

export function readQuery<Schema extends z.ZodType>(http: Context, schema: Schema): z.output<Schema> {
  return parsePart(schema, { ...http.query }, 'query');
}
