import { LIMITS } from '../model/limits.js';
import { basicAuthorization, displayUrl, type Reply, send } from '../net/request.js';
import { messageOf, type Problem } from '../util/errors.js';
import { quote } from '../util/text.js';
import { ApiError, type ApiErrorCode } from './errors.js';
import type { ClientOptions, RequestOptions } from './options.js';

export const DEFAULT_URL = 'http://127.0.0.1:8100';
const TIMEOUT_SECONDS = 60;
const ARCHIVE_SECONDS = 300;

/** A tag for paths, which keeps each name one segment whatever it holds. */
export function path(parts: TemplateStringsArray, ...names: string[]): string {
  const dots = names.find((name) => /^\.{0,2}$/.test(name));
  if (dots !== undefined) throw new ApiError(`${quote(dots)} is not a name`, 'bad_parameters_error');
  return String.raw(parts, ...names.map(encodeURIComponent));
}

/** Without its last slash. `label` is what the user called it. */
export function serverUrl(url: string, label: string): string {
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw new TypeError(`${label} must be an address such as ${DEFAULT_URL}`);
  return url.replace(/\/+$/, '');
}

function headersOf({ token, username = 'admin', password, tenant }: ClientOptions): Record<string, string> {
  return {
    ...(token
      ? { 'authentication-token': token }
      : password && { authorization: basicAuthorization(username, password) }),
    ...(tenant && { tenant }),
  };
}

/** An empty text or list matches nothing, so that an unset variable cannot make a write unconditional. */
function ifMatchHeader(tags: string | readonly string[]): string {
  const quoted = [tags].flat().map((tag) => {
    if (/[^ -~]/.test(tag)) throw new ApiError(`${quote(tag)} is not an ETag`, 'bad_parameters_error');
    return tag === '*' || tag.includes('"') ? tag : `"${tag}"`;
  });
  return quoted.join(', ') || '""';
}

function contentOf(url: string, reply: Reply): unknown {
  const { status, headers, bytes } = reply;
  if (status === 204) return undefined;
  if (status === 200 && /^application\/(?:gzip|octet-stream)/.test(headers['content-type'] ?? '')) return bytes;
  let body: { message?: string; error_code?: ApiErrorCode; problems?: Problem[] } | null | undefined;
  try {
    body = JSON.parse(reply.text);
  } catch {
    // It is then refused below, as a proxy's page of error is.
  }
  if (body && status < 300) return body;
  if (body?.error_code && body.message) throw new ApiError(body.message, body.error_code, { status, body });
  throw new ApiError(
    `${displayUrl(url)} answered ${status} with ${quote(reply.text)}, which is not Tidemark's API`,
    'connection_error',
  );
}

export async function exchange(
  client: ClientOptions & { url: string },
  method: string,
  route: string,
  { query = {}, json, yaml, archive, signal, if_match }: RequestOptions,
): Promise<unknown> {
  const { url } = client;
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    [value ?? []].flat().map((each): [string, string] => [key, String(each)]),
  );
  const slow = archive || query.blueprint_archive_url || route.startsWith('/snapshots');
  const reply = await send({
    trust: client.ca ?? (client.insecure ? 'any' : undefined),
    method,
    url: `${url}/api/v3.1${route}${route.includes('?') ? '&' : '?'}${new URLSearchParams(pairs)}`,
    headers: {
      ...headersOf(client),
      ...(if_match !== undefined && { 'if-match': ifMatchHeader(if_match) }),
      'content-type': archive ? 'application/gzip' : yaml === undefined ? 'application/json' : 'application/yaml',
    },
    body: archive ? Buffer.from(archive.buffer, archive.byteOffset, archive.length) : (yaml ?? JSON.stringify(json)),
    timeout: client.timeout ?? (slow ? ARCHIVE_SECONDS : TIMEOUT_SECONDS),
    mostBytes: LIMITS.snapshotBytes,
    signal,
  }).catch((error: unknown) => {
    signal?.throwIfAborted();
    if (/CERT|SIGNATURE/.test(String((error as NodeJS.ErrnoException).code)))
      throw new ApiError(`${displayUrl(url)} is not trusted: ${messageOf(error)}`, 'certificate_error');
    throw new ApiError(`no Tidemark answers at ${displayUrl(url)} (${messageOf(error)})`, 'connection_error');
  });
  return contentOf(url, reply);
}
