import { jsonIn } from '../../util/json.js';
import { truncate } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { Connection } from './connection.js';
import type { DockerDriverSpec } from './definition.js';

/** The execution's own timeout ends a pull sooner, unless it is longer still. */
const PULL_SECONDS = 6 * 3600;
const MOST_PROGRESS_BYTES = 2 ** 26;

/** Asked for no tag, the engine would pull every tag there is. A colon before the last slash is a registry's port. */
export function splitImage(image: string): { fromImage: string; tag: string } {
  const [named = '', digest] = image.split('@');
  const [, fromImage = named, tag = 'latest'] = /^(.*):([^:/]+)$/.exec(named) ?? [];
  return { fromImage, tag: digest ?? tag };
}

function registryAuth({ image, registry }: DockerDriverSpec): Record<string, string> {
  if (!registry) return {};
  const [, serveraddress = 'https://index.docker.io/v1/'] = /^([^/]*[.:][^/]*|localhost)\//.exec(image) ?? [];
  // Go's decoder wants the URL alphabet with its padding, which Node's base64url leaves off.
  const encoded = Buffer.from(JSON.stringify({ ...registry, serveraddress })).toString('base64');
  return { 'x-registry-auth': encoded.replaceAll('+', '-').replaceAll('/', '_') };
}

async function pull(docker: Connection, spec: DockerDriverSpec): Promise<void> {
  const { text } = await docker.call('POST', '/images/create', {
    query: splitImage(spec.image),
    headers: registryAuth(spec),
    timeout: PULL_SECONDS,
    mostBytes: MOST_PROGRESS_BYTES,
  });
  // The status is sent before the work is done, so a failure is one more line of the progress.
  for (const line of text.split('\n').filter((each) => each.includes('"error'))) {
    const { error, errorDetail } = (jsonIn(line) ?? {}) as { error?: string; errorDetail?: { message?: string } };
    const cause = errorDetail?.message ?? error;
    if (cause) throw new Error(`${spec.image} could not be pulled: ${truncate(String(cause), 400)}`);
  }
}

export async function ensureImage(docker: Connection, spec: DockerDriverSpec): Promise<void> {
  if (spec.pull !== 'always') {
    if ((await docker.call('GET', `/images/${spec.image}/json`, { expected: [404] })).status !== 404) return;
    if (spec.pull === 'never') throw new FatalDriverError(`the engine has no image ${spec.image}, and pull is "never"`);
  }
  await pull(docker, spec);
}
