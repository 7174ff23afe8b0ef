import { unescape as percentDecoded } from 'node:querystring';
import { readJson } from '../ingest/formats/json-steps.js';
import { LIMITS } from '../model/limits.js';
import { isHttpUrl } from '../model/schema-parts.js';
import { isGzip, unzip } from '../net/gzip.js';
import { displayUrl } from '../net/request.js';
import { TidemarkError } from '../util/errors.js';
import { member } from '../util/json.js';
import { truncate } from '../util/text.js';
import {
  badStatus,
  type Credentials,
  pollTimeout,
  preview,
  type QueryPoll,
  requestHeaders,
  withoutCredentials,
} from './polling.js';

const MOST_BYTES = 4 * 1024 * 1024;
/** More than fit into an answer of rows of that size. */
const MOST_VALUES = 1_000_000;

type HttpAccess = Credentials & { interval: number; ca?: string };

interface JsonQuery {
  base: string;
  /** Appended to the path of `base`. */
  path: string;
  parameters: Record<string, string>;
  /** What stands before a token in the Authorization header. */
  scheme: string;
  /** Finds an error that is not at the top of the answer. */
  errorIn?(answer: unknown): unknown;
}

interface JsonAnswer {
  answer: unknown;
  /** By the server's own clock. */
  answeredAt: number | undefined;
  /** Words what the server said of a partial answer, without the credentials. */
  inPart(cause: string | undefined): string | undefined;
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

export function onlySeries(series: unknown[], labelsKey: string, hint: string): unknown {
  if (series.length <= 1) return series[0];
  const labels = series.slice(0, 2).map((each) => truncate(preview(member(each, labelsKey) ?? {}), 120));
  throw new Error(`it gives ${series.length} series, such as ${labels.join(' and ')}, and must give one; ${hint}`);
}

/** @param path Appended to the path of `base`. */
export function urlOf(base: string, path?: string): URL {
  if (!isHttpUrl(base.trim())) throw new Error('its address is not valid');
  const url = new URL(base);
  if (path !== undefined) url.pathname = url.pathname.replace(/\/$/, '') + path;
  return url;
}

/** It throws where the login is refused or the answer is not JSON, and shows nothing of that answer. */
export async function getJson(
  url: URL,
  spec: HttpAccess,
  { outbound, signal, inTurns, timeout = pollTimeout(spec.interval) }: QueryPoll,
  scheme?: string,
): Promise<{ status: number; answer: unknown; answeredAt: number | undefined }> {
  const { status, headers, bytes } = await outbound.send({
    method: 'GET',
    url: url.href,
    headers: requestHeaders(spec, { accept: 'application/json' }, scheme),
    trust: spec.ca,
    timeout,
    mostBytes: MOST_BYTES,
    signal,
  });
  // What a server says of a refused login may repeat the credentials.
  if (status === 401 || status === 403 || (status >= 300 && status < 400)) throw badStatus(url.href, status);
  const where = displayUrl(url.href);
  const text = isGzip(bytes) ? await unzip(bytes, MOST_BYTES) : bytes;
  const answer = await inTurns(readJson(text, MOST_VALUES)).catch((error: unknown) => {
    if (error instanceof TidemarkError) throw new Error(`${where}: ${error.message}`);
    throw new Error(`${where} answered ${status}${status === 200 ? ', but not with JSON' : ''}`);
  });
  return { status, answer, answeredAt: Date.parse(headers.date ?? '') / 1000 || undefined };
}

/** Sends a query by GET. It throws where the server refuses it or answers with an error. */
export async function queryJson(
  { base, path, parameters, scheme, errorIn }: JsonQuery,
  spec: HttpAccess,
  poll: QueryPoll,
): Promise<JsonAnswer> {
  const url = urlOf(base, path);
  for (const [key, value] of Object.entries(parameters)) url.searchParams.set(key, value);
  const { status, answer, answeredAt } = await getJson(url, spec, poll, scheme);
  const where = displayUrl(url.href);
  // The address may hold a login too.
  const login = { username: percentDecoded(url.username), password: percentDecoded(url.password) };
  const shown = (text: string): string => {
    const masked = withoutCredentials(text.slice(0, LIMITS.lineBytes), spec);
    return truncate(url.password ? withoutCredentials(masked, login) : masked, 200);
  };
  const error = member(answer, 'error') ?? errorIn?.(answer);
  if (typeof error === 'string') throw new Error(`${where} answered ${status}: ${shown(error)}`);
  if (status !== 200) throw badStatus(url.href, status);
  if (error || member(answer, 'status') === 'error') throw new Error(`${where} answered with an error`);
  return {
    answer,
    answeredAt,
    inPart: (cause) => (cause === undefined ? undefined : `${where} answered in part: ${shown(cause)}`),
  };
}
