import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import type { Services } from '../api/route.js';
import { parseListed } from '../ingest/formats/reported.js';
import { StatsdBuckets } from '../ingest/formats/statsd.js';
import { readLines, tcpListener } from '../ingest/listeners/tcp-listener.js';
import { refusalsOf } from '../telemetry/refusals.js';
import { repeat } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import type { Config } from './config.js';
import type { Shutdown } from './shutdown.js';

const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;
/** About what it takes to keep a packet waiting. */
const PACKET_OVERHEAD_BYTES = 512;

/** Takes StatsD over UDP and TCP on one port, and returns it. `bindTcp` gives the port that it has taken. */
export async function listenStatsd(
  services: Services,
  { statsd_host, host, statsd_tenant: tenant, statsd_flush: interval }: Config,
  bindTcp: (server: Server, host: string) => Promise<number>,
  shutdown: Shutdown,
): Promise<number> {
  const { intake, catchUp, clock, log } = services;
  const buckets = new StatsdBuckets();
  const onError = (error: unknown): void => log.debug({ cause: messageOf(error) }, 'StatsD samples were lost');
  const flush = async (): Promise<void> => {
    if (buckets.isEmpty) return;
    const flushed = buckets.flush(clock.monotonic());
    await catchUp();
    await intake.push({ tenant }, parseListed, flushed);
  };
  const loop = repeat(clock, interval, flush, onError);
  shutdown.add(() => loop.stop().then(flush).catch(onError));

  const take = (bytes: Buffer): Promise<void> => {
    const text = bytes.toString();
    const forwarded = intake.surroundings.forwardStatsd?.(tenant, interval, text);
    return forwarded ?? intake.inTurns({ tenant }, buckets.take(text, clock.monotonic()));
  };
  let waitingBytes = 0;
  // Nothing slows a UDP sender, so what cannot be read in time is dropped.
  const takePacket = (packet: Buffer): void => {
    if (waitingBytes > RECEIVE_BUFFER_BYTES) {
      buckets.noteFault('a StatsD packet came faster than it could be read');
      return;
    }
    const held = packet.length + PACKET_OVERHEAD_BYTES;
    waitingBytes += held;
    take(packet)
      .catch(onError)
      .finally(() => {
        waitingBytes -= held;
      });
  };

  const tcp = tcpListener((socket) => readLines(socket, take), onError, refusalsOf(services, 'statsd_connections'));
  const port = await bindTcp(tcp.server, statsd_host ?? host);
  shutdown.add(() => tcp.close());
  const { address, family } = tcp.server.address() as AddressInfo;
  const udp = createSocket(family === 'IPv6' ? 'udp6' : 'udp4', takePacket);
  shutdown.add(() => void udp.close());
  await once(udp.bind(port, address), 'listening').catch((error: unknown) => {
    throw new Error(`cannot listen on UDP port ${port}: ${messageOf(error)}; choose another with --statsd-port`);
  });
  udp.on('error', onError);
  try {
    udp.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // Some systems refuse a size past their own limit, and then their default serves.
  }
  return port;
}
