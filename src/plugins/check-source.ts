import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { atOnce } from '../ingest/formats/steps.js';
import { mapping } from '../model/schema-parts.js';
import type { Settings } from '../model/settings.js';
import { OutboundPolicy } from '../net/outbound.js';
import { validate } from '../readers/validate.js';
import { unlocated } from '../readers/yaml.js';
import { systemClock } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import { type SourcePlugin, toSource } from './source.js';

export interface SourceTrial {
  /** The query, as a document would write it, for a server at this `HOST:PORT`. */
  query(address: string): Record<string, unknown>;
  /** The `HOST:PORT` of a real server. Leave it out for a source that reaches none. */
  address?: string;
  /** What the query should give. */
  expected: number | null;
}

type Read = (address: string, outbound: OutboundPolicy, signal: AbortSignal) => Promise<unknown>;

const PATIENCE_MS = 3000;

function demand(holds: boolean, rule: string): void {
  if (!holds) throw new Error(`the source must ${rule}`);
}

async function demandFailure(reading: Promise<unknown>, when: string): Promise<void> {
  const given = await reading.then(String, () => undefined);
  demand(given === undefined, `fail ${when}, but gave ${given}`);
}

/** @internal The rules for every source, however it is run. `read` gives null for no data. */
export async function checkReads(read: Read, { address, expected }: Omit<SourceTrial, 'query'>): Promise<void> {
  const [open, never] = [new OutboundPolicy(), new AbortController().signal];
  // More than once, since a source is polled for as long as the server runs.
  for (const _ of [1, 2]) {
    const given = await read(address ?? '', open, never).catch((error: unknown) => `an error: ${messageOf(error)}`);
    demand(given === expected, `give ${expected}, but gave ${given}`);
  }
  if (address === undefined) return;

  const sockets: Socket[] = [];
  let answer = (socket: Socket): unknown => socket.end();
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => undefined).resume());
    answer(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const faulty = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  try {
    await read(faulty, new OutboundPolicy({ deny: ['127.0.0.0/8'] }), never).catch(() => undefined);
    demand(sockets.length === 0, 'not connect to an address that the outbound policy refuses');
    await demandFailure(read(faulty, open, never), 'when the server hangs up');
    answer = (socket) => socket.end('nonsense\r\n');
    await demandFailure(read(faulty, open, never), 'when the server answers nonsense');
    for (const [status, body] of [
      ['503 Service Unavailable', '0'],
      ['200 OK', '<html>Log in</html>'],
    ] as const) {
      answer = (socket) =>
        socket.end(`HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-length: ${body.length}\r\n\r\n${body}`);
      await demandFailure(read(faulty, open, never), `when the server answers HTTP ${status} with ${body}`);
    }

    const stopping = new AbortController();
    let closed = Promise.resolve(false);
    answer = (socket) => {
      closed = new Promise((resolve) => {
        socket.on('close', () => resolve(true));
        setTimeout(resolve, PATIENCE_MS, false).unref();
      });
      stopping.abort();
    };
    await read(faulty, open, stopping.signal).catch(() => undefined);
    demand(await closed, 'close its connection when the signal aborts');
  } finally {
    for (const socket of sockets) socket.destroy();
    await once(server.close(), 'close');
  }
  await demandFailure(read(faulty, open, never), 'when nothing listens');
}

/** Holds a source to the rules that the built-in ones keep. It throws an Error that names the first that is broken. */
export async function checkSource<Given extends Settings>(
  plugin: SourcePlugin<Given>,
  trial: SourceTrial,
): Promise<void> {
  const source = toSource(plugin as SourcePlugin);
  const { read } = await source.load();
  await checkReads(async (address, outbound, signal) => {
    const spec = validate(mapping(source.shape), unlocated(trial.query(address), 'the query'));
    const { values } = await read(spec, {
      outbound,
      signal,
      clock: systemClock,
      identity: trial,
      inTurns: async (steps) => atOnce(steps),
    });
    return values[0] ?? null;
  }, trial);
}
