import { createServer } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { Lookups } from '../../src/net/lookups.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';

const HERE = [{ address: '127.0.0.1', family: 4 }];

test('a domain that hangs delays a known name by a second at most, and once it is known to be slow, delays none', async () => {
  const clock = new ManualClock();
  const asked = [];
  const lookups = new Lookups(async (host) => {
    asked.push(host);
    if (!host.endsWith('.dead.test')) return HERE;
    await clock.sleep(10);
    throw Object.assign(new Error('timed out'), { code: 'EAI_AGAIN' });
  }, clock);
  const answered = [];
  const resolve = (host) =>
    void lookups.resolve(host).then(
      () => answered.push(host),
      () => undefined,
    );
  await lookups.resolve('known.good.test');
  for (const name of 'aabcdef') resolve(`${name}.dead.test`);
  for (const name of ['known', 'new']) resolve(`${name}.good.test`);
  await clock.advance(1);
  expect([asked.slice(1), answered]).toEqual([['a.dead.test', 'b.dead.test'], ['known.good.test']]);
  await clock.advance(9);
  resolve('later.good.test');
  await nextTurn();
  expect(answered).toEqual(['known.good.test', 'new.good.test', 'later.good.test']);
  expect(asked.filter((host) => host.includes('dead')).length).toBe(3);
});

test('a connection is kept for the next request, unless too many are open', async () => {
  let connections = 0;
  const server = createServer((_request, response) => response.end()).on('connection', () => connections++);
  const request = { method: 'GET', url: `http://127.0.0.1:${await listen(server, '127.0.0.1', 0)}`, timeout: 10 };
  onTestFinished(() => void server.close().closeAllConnections());
  const outbound = new OutboundPolicy();
  const agent = await outbound.agentFor(false);
  const send = () => outbound.send(request).then(() => until(() => Object.keys(agent.sockets).length === 0));
  await send().then(send);
  expect(connections).toBe(1);
  agent.totalSocketCount += 2048;
  await send().then(send);
  expect(connections).toBe(2);
});
