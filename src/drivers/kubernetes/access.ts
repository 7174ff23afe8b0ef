import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { delimiter, join, resolve } from 'node:path';
import type { ProxyRoute } from '../../net/proxy.js';
import type { OutboundRequest } from '../../net/request.js';
import { decodeText } from '../../readers/decode.js';
import { InvalidInputError, messageOf } from '../../util/errors.js';
import { FatalDriverError } from '../driver.js';
import type { ClusterSpec } from './definition.js';

export interface Credentials extends Pick<OutboundRequest, 'identity'> {
  token?: string;
  login?: [username: string, password: string];
}

/** How to reach one cluster, and as whom. */
export interface Access extends Pick<OutboundRequest, 'trust' | 'serverName'> {
  server: string;
  namespace?: string;
  proxy?: ProxyRoute;
  /** The headers that ask to act as someone else. */
  impersonation?: Record<string, string[]>;
  /** Asked at each request, since tokens rotate. `refused` is what the cluster has just turned down. */
  credentials(signal: AbortSignal, refused?: Credentials): Promise<Credentials>;
}

/** What the server's own machine offers. */
export interface Surroundings {
  env: NodeJS.ProcessEnv;
  home: string;
  /** What a relative `kubeconfig` is relative to. */
  folder: string;
  serviceAccountFolder: string;
}

export type Source = { kind: 'given' } | { kind: 'in_cluster' } | { kind: 'kubeconfig'; files: string[] };

/** With nothing chosen, it is kubectl's order: $KUBECONFIG, ~/.kube/config, and then the pod's service account. */
export function sourceOf(
  spec: Pick<ClusterSpec, 'server' | 'in_cluster' | 'kubeconfig' | 'context'>,
  { env, home, folder }: Surroundings,
  exists: (file: string) => boolean = existsSync,
): Source {
  if (spec.server !== undefined) return { kind: 'given' };
  if (spec.in_cluster) return { kind: 'in_cluster' };
  if (spec.kubeconfig !== undefined)
    return {
      kind: 'kubeconfig',
      files: [
        resolve(
          folder,
          spec.kubeconfig.replace(/^~(?=\/)/, () => home),
        ),
      ],
    };
  const usual = env.KUBECONFIG ? env.KUBECONFIG.split(delimiter).filter(Boolean) : [join(home, '.kube', 'config')];
  const files = usual.filter((file) => exists(file));
  if (files.length > 0) return { kind: 'kubeconfig', files };
  if (env.KUBERNETES_SERVICE_HOST && spec.context === undefined) return { kind: 'in_cluster' };
  throw new FatalDriverError(`there is no kubeconfig at ${usual.join(' or ')}; give kubeconfig, or server and token`);
}

export async function readAccessFile(file: string): Promise<string> {
  try {
    return decodeText(await readFile(file), file);
  } catch (error) {
    if (error instanceof InvalidInputError) throw new FatalDriverError(error.message);
    throw new FatalDriverError(`${file} cannot be read: ${(error as NodeJS.ErrnoException).code ?? messageOf(error)}`);
  }
}

export async function inClusterAccess({ env, serviceAccountFolder }: Surroundings): Promise<Access> {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = env;
  if (!host) throw new FatalDriverError('in_cluster is set, but KUBERNETES_SERVICE_HOST is not: this is no pod');
  const read = async (name: string): Promise<string> => (await readAccessFile(join(serviceAccountFolder, name))).trim();
  return {
    server: `https://${host.includes(':') ? `[${host}]` : host}:${port}`,
    trust: await read('ca.crt'),
    namespace: await read('namespace').catch(() => undefined),
    credentials: async () => ({ token: await read('token') }),
  };
}
