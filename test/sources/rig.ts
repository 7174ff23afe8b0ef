import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { atOnce } from '../../src/ingest/formats/steps.js';
import { sourceOf } from '../../src/model/query-spec.js';
import { withSecrets } from '../../src/model/secret-text.js';
import { metricsOfQuery } from '../../src/model/source-spec.js';
import { listen } from '../../src/net/listen.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { ManualClock } from '../support/clock.js';
import { shop, specOf } from '../support/documents.js';
import { SERVER_PAIR } from '../support/stand-in.js';

export const querySpec = (query) => specOf(shop({ node: { queries: { q: query } } })).nodes.web.queries.q;

/** Polls the query `q` once. It gives each metric's value, with `partial` and `warning` where there is one. */
export async function poll(query, { secrets = {}, ...context } = {}) {
  const spec = querySpec(query);
  const { read } = await sourceOf(spec).load();
  const { values, ...said } = await withSecrets(
    spec,
    async (key) => secrets[key],
    (revealed) =>
      read(revealed, {
        outbound: new OutboundPolicy(),
        clock: new ManualClock(),
        signal: new AbortController().signal,
        inTurns: async (steps) => atOnce(steps),
        identity: spec,
        ...context,
      }),
  );
  return { ...Object.fromEntries(metricsOfQuery('q', spec).map((metric, at) => [metric, values[at]])), ...said };
}

/** The message of a poll that must fail. */
export function failure(query, context = {}): Promise<string> {
  return poll(query, context).then(
    (found) => Promise.reject(new Error(`it gave ${JSON.stringify(found)}`)),
    (error) => error.message,
  );
}

/** A policy under which every name is this machine's loopback address. */
export const resolvingHere = (rules = {}) =>
  new OutboundPolicy(rules, async () => [{ address: '127.0.0.1', family: 4 }]);

/** A TCP server on loopback. `answer(text, socket)` is called for each chunk, and what it returns is sent. */
export async function serveTcp(answer) {
  const served = { address: '', sockets: [], received: '' };
  const server = createServer((socket) => {
    served.sockets.push(socket.on('error', () => undefined));
    socket.on('data', (chunk) => {
      served.received += chunk.toString('latin1');
      const reply = answer(chunk.toString('latin1'), socket);
      if (reply) socket.write(reply);
    });
  });
  served.address = `127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
  onTestFinished(() => {
    for (const socket of served.sockets) socket.destroy();
    server.close();
  });
  return served;
}

/** A certificate for 127.0.0.1 and api.test, which is its own authority, in files that a server can read. */
export function serverPair() {
  const dir = mkdtempSync(join(tmpdir(), 'tidemark-pair-'));
  const [certFile, keyFile] = [join(dir, 'cert.pem'), join(dir, 'key.pem')];
  writeFileSync(certFile, SERVER_PAIR.cert);
  writeFileSync(keyFile, SERVER_PAIR.key, { mode: 0o600 });
  // PostgreSQL does not run as root, and wants a key of its own user's.
  if (process.getuid() === 0) for (const path of [dir, keyFile]) chownSync(path, 65_534, 65_534);
  return { cert: SERVER_PAIR.cert, certFile, keyFile, dispose: () => rmSync(dir, { recursive: true, force: true }) };
}
