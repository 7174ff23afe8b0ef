import { readFile, realpath, stat } from 'node:fs/promises';
import { resolve, sep } from 'node:path';
import { FatalDriverError } from '../../drivers/driver.js';
import { LIMITS } from '../../model/limits.js';
import { displayUrl } from '../../net/request.js';
import { messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Attempt } from './attempt.js';

const DOWNLOAD_SECONDS = 60;
const MOST_REDIRECTS = 5;

/** Neither `..` nor a symbolic link leads out of the blueprint's folder. */
async function resourceFile({ host, call }: Attempt, path: string): Promise<string> {
  const folder = await realpath(await host.blueprintFolder(call.deployment));
  const confined = (file: string): string => {
    if (!file.startsWith(folder.endsWith(sep) ? folder : folder + sep))
      throw new FatalDriverError(`${quote(path)} is outside the blueprint's folder`);
    return file;
  };
  const file = await realpath(confined(resolve(folder, path))).catch(() => undefined);
  const found = file === undefined ? undefined : await stat(confined(file));
  if (!found?.isFile()) throw new FatalDriverError(`the blueprint has no file ${quote(path)}`);
  if (found.size > LIMITS.archiveBytes)
    throw new FatalDriverError(`${quote(path)} is larger than ${LIMITS.archiveBytes / 2 ** 20} MiB`);
  return file as string;
}

export async function readResource(attempt: Attempt, path: string): Promise<Buffer> {
  return readFile(await resourceFile(attempt, path));
}

/** Only the server's own bindings may name a file outside the blueprint, and they do so with an absolute path. */
export async function implementationFile(attempt: Attempt, path: string): Promise<string> {
  if (!path.startsWith(sep)) return resourceFile(attempt, path);
  if (!(await stat(path).catch(() => undefined))?.isFile()) throw new FatalDriverError(`there is no file ${path}`);
  return path;
}

export function isUrl(path: string): boolean {
  return /^https?:\/\//i.test(path);
}

export async function download(url: string, attempt: Attempt, redirects = 0): Promise<Buffer> {
  const { signal } = attempt.call;
  const { status, headers, bytes } = await attempt.host.outbound
    .send({ method: 'GET', url, timeout: DOWNLOAD_SECONDS, signal })
    .catch((error: unknown) => {
      signal.throwIfAborted();
      throw new Error(`${displayUrl(url)}: ${messageOf(error)}`);
    });
  if (status === 200) return bytes;
  if (status >= 300 && status < 400 && headers.location && redirects < MOST_REDIRECTS) {
    const next = new URL(headers.location, url);
    if (next.protocol === 'https:' || next.protocol === new URL(url).protocol)
      return download(next.href, attempt, redirects + 1);
  }
  const message = `${displayUrl(url)} answered ${status}`;
  throw status >= 500 || status === 429 ? new Error(message) : new FatalDriverError(message);
}
