import { createServer, type RequestListener } from 'node:http';
import { isIPv6, type Server, type Socket } from 'node:net';
import type { ServiceStatus, Services } from '../api/route.js';
import { GRAPHITE } from '../ingest/formats/graphite.js';
import { parsePickle, readFrames } from '../ingest/formats/pickle.js';
import { readLines, tcpListener } from '../ingest/listeners/tcp-listener.js';
import type { Sender } from '../ingest/push.js';
import { LIMITS } from '../model/limits.js';
import { listen } from '../net/listen.js';
import { refusalsOf } from '../telemetry/refusals.js';
import type { Runtime } from '../telemetry/runtime.js';
import { repeat } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import type { Config } from './config.js';
import { limitConnections } from './connections.js';
import type { Shutdown } from './shutdown.js';
import type { Certificate } from './tls.js';

/** How soon a renewed certificate is taken up. */
const CERTIFICATE_SECONDS = 60;
const DRAIN_MS = 5000;
/** Longer than the 60 s for which load balancers and agents usually keep an idle connection. */
const KEEP_ALIVE_MS = 75_000;
const HEADERS_MS = 60_000;
/** For a whole request to arrive, and for a reader that takes none of its answer. */
const REQUEST_MS = 300_000;

async function bind(server: Server, host: string, port: number, flag: string): Promise<number> {
  try {
    return await listen(server, host, port);
  } catch (error) {
    const taken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    throw new Error(
      taken
        ? `port ${port} on ${host} is in use; choose another with ${flag}`
        : `cannot listen on ${host}:${port}: ${messageOf(error)}`,
    );
  }
}

/** The address at which this machine reaches a listener. */
function localUrl(scheme: string, host: string, port: number): string {
  const reachable = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `${scheme}://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}`;
}

/** Returns the address. Requests under way at shutdown get five seconds to end. */
export async function listenHttp(
  handler: RequestListener,
  host: string,
  port: number,
  certificate: Certificate | undefined,
  runtime: Runtime,
  shutdown: Shutdown,
): Promise<string> {
  const { clock, log } = runtime;
  const options = {
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: HEADERS_MS,
    requestTimeout: REQUEST_MS,
    connectionsCheckingInterval: 5000,
  };
  const secure =
    certificate && (await import('node:https')).createServer({ ...options, ...certificate.read() }, handler);
  const server = secure ?? createServer(options, handler);
  server.setTimeout(REQUEST_MS);
  limitConnections(server, LIMITS.connections, refusalsOf(runtime, 'http_connections'));
  const url = localUrl(secure ? 'https' : 'http', host, await bind(server, host, port, '--port'));
  if (certificate && secure) {
    const keepOld = (error: unknown): void =>
      log.warn({ cause: messageOf(error) }, 'the certificate cannot be read again, so the last one stays');
    shutdown.add(
      repeat(clock, CERTIFICATE_SECONDS, async () => secure.setSecureContext(certificate.read()), keepOld).stop,
    );
  }
  shutdown.add(async () => {
    const idle = setInterval(() => server.closeIdleConnections(), 50);
    const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
    await new Promise((resolve) => server.close(resolve));
    clearInterval(idle);
    clearTimeout(deadline);
  });
  return url;
}

export interface SampleListeners {
  graphitePort: number | undefined;
  picklePort: number | undefined;
  statsdPort: number | undefined;
  health(): ServiceStatus[];
}

/** The ways in that have no authentication. Each stays shut unless it is asked for, and feeds one tenant. */
export async function listenForSamples(
  services: Services,
  config: Config,
  shutdown: Shutdown,
): Promise<SampleListeners> {
  const { intake, catchUp, log } = services;
  const open = async <Input>(
    port: number | undefined,
    protocol: 'graphite' | 'pickle',
    read: (socket: Socket, onInput: (input: Input) => Promise<void>) => Promise<void>,
    push: (sender: Sender, input: Input) => Promise<unknown>,
  ): Promise<number | undefined> => {
    if (port === undefined) return undefined;
    const onInput = async (input: Input): Promise<void> => {
      await catchUp();
      // The protocol has no way to ask for them again. They are counted, and the connection goes on.
      await push({ tenant: config.graphite_tenant }, input).catch((error: unknown) =>
        log.debug({ cause: messageOf(error) }, 'Graphite samples were not delivered'),
      );
    };
    const listener = tcpListener(
      (socket) => read(socket, onInput),
      (error) => log.debug({ cause: messageOf(error) }, 'a Graphite connection ended badly'),
      refusalsOf(services, `${protocol}_connections`),
    );
    const bound = await bind(listener.server, config.graphite_host ?? config.host, port, `--${protocol}-port`);
    shutdown.add(() => listener.close());
    return bound;
  };
  const graphitePort = await open(config.graphite_port, 'graphite', readLines, (sender, bytes) =>
    intake.pushLines(sender, GRAPHITE, bytes),
  );
  const picklePort = await open(config.pickle_port, 'pickle', readFrames, (sender, frame) =>
    intake.push(sender, parsePickle, frame),
  );
  const listeners: SampleListeners = { graphitePort, picklePort, statsdPort: undefined, health: () => [] };
  const { statsd_port, amqp_url } = config;
  if (statsd_port !== undefined) {
    const { listenStatsd } = await import('./statsd-listener.js');
    const bindTcp = (server: Server, host: string): Promise<number> => bind(server, host, statsd_port, '--statsd-port');
    listeners.statsdPort = await listenStatsd(services, config, bindTcp, shutdown);
  }
  if (amqp_url === undefined) return listeners;
  const { listenAmqp } = await import('./amqp-listener.js');
  const amqpStatus = await listenAmqp(services, amqp_url, config, shutdown);
  return { ...listeners, health: () => [amqpStatus()] };
}
