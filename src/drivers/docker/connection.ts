import type * as z from 'zod';
import type { OutboundPolicy } from '../../net/outbound.js';
import { type OutboundRequest, type Reply, send } from '../../net/request.js';
import { quote, truncate } from '../../util/text.js';
import { FatalDriverError, unanswered } from '../driver.js';
import { errorTextOf, readAnswer } from '../json-answer.js';
import type { DockerDriverSpec } from './definition.js';

export interface Endpoint {
  /** As Docker writes it. */
  name: string;
  origin: string;
  socketPath?: string;
}

interface EngineCall extends Partial<Pick<OutboundRequest, 'headers' | 'timeout' | 'mostBytes'>> {
  query?: Record<string, string>;
  body?: object;
  /** Refusals that the caller deals with. */
  expected?: number[];
}

/** Of the API's versions 1.x, the newest that these requests were written for. */
const NEWEST_MINOR = 47;

export function endpointOf({ host, tls }: Pick<DockerDriverSpec, 'host' | 'tls'>, env: NodeJS.ProcessEnv): Endpoint {
  const name = host ?? (env.DOCKER_HOST || 'unix:///var/run/docker.sock');
  if (name.startsWith('unix://')) return { name, origin: 'http://docker', socketPath: name.slice('unix://'.length) };
  if (!name.startsWith('tcp://') || !URL.canParse(name))
    throw new FatalDriverError(`DOCKER_HOST is ${quote(name)}, which is neither unix:// nor tcp://; give host`);
  if (host === undefined && env.DOCKER_TLS_VERIFY)
    throw new FatalDriverError("the server's DOCKER_HOST needs TLS; give host and tls");
  const { hostname, port } = new URL(name);
  return { name, origin: `${tls ? 'https' : 'http'}://${hostname}:${port || (tls ? 2376 : 2375)}` };
}

/** One caller's requests to a Docker engine. */
export class Connection {
  private prefix: string | undefined;

  constructor(
    readonly endpoint: Endpoint,
    private readonly spec: DockerDriverSpec,
    private readonly outbound: OutboundPolicy,
    private readonly signal: AbortSignal,
  ) {}

  async call(method: string, path: string, call: EngineCall = {}): Promise<Reply> {
    this.prefix ??= await this.agreeVersion();
    return this.send(method, this.prefix + path, call);
  }

  read<Schema extends z.ZodType>(reply: Reply, schema: Schema): z.output<Schema> {
    return readAnswer(reply, schema, this.endpoint.name, 'Docker');
  }

  /** An engine refuses a version that is newer than its own, and a new engine refuses old ones too. */
  private async agreeVersion(): Promise<string> {
    const { headers } = await this.send('GET', '/_ping', {});
    const [, minor] = /^1\.(\d+)$/.exec(String(headers['api-version'])) ?? [];
    if (!minor) throw new FatalDriverError(`${this.endpoint.name} does not answer as Docker does`);
    return `/v1.${Math.min(Number(minor), NEWEST_MINOR)}`;
  }

  private async send(
    method: string,
    path: string,
    { query, body, expected = [], ...call }: EngineCall,
  ): Promise<Reply> {
    const { signal, spec } = this;
    const { name, origin, socketPath } = this.endpoint;
    const request = {
      method,
      url: `${origin}${path}${query ? `?${new URLSearchParams(query)}` : ''}`,
      body: JSON.stringify(body),
      timeout: spec.request_timeout,
      signal,
      ...call,
      headers: { ...call.headers, ...(body && { 'content-type': 'application/json' }) },
    };
    const sending =
      socketPath === undefined
        ? this.outbound.send({ ...request, trust: spec.tls?.ca, identity: spec.tls })
        : send({ ...request, socketPath });
    const reply = await sending.catch((error: unknown) => {
      signal.throwIfAborted();
      throw unanswered(name, error);
    });
    const { status } = reply;
    if (status < 300 || expected.includes(status)) return reply;
    const message = `Docker answered ${status}: ${truncate(errorTextOf(reply), 400)}`;
    throw status >= 500 || [408, 409, 429].includes(status) ? new Error(message) : new FatalDriverError(message);
  }
}
