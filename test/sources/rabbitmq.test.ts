import { connect } from 'amqplib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freePort } from '../../src/net/listen.js';
import { basicAuthorization } from '../../src/net/request.js';
import { needs, until } from '../support/basics.js';
import { findRabbit, startRabbit } from '../support/rabbitmq.js';
import { startStandIn } from '../support/stand-in.js';
import { failure, poll, serverPair } from './rig.js';

describe('a real broker', () => {
  const [VHOST, ODD] = ['shop/eu 1', 'Mail/out #1?a=%41+é'];
  const login = { username: 'watcher', password: 'p@ss/word 1' };
  let [rabbit, connection, channel, pair, rabbitmq, secureUrl] = [];

  const manage = async (path, body = {}) => {
    const headers = { authorization: basicAuthorization('guest', 'guest'), 'content-type': 'application/json' };
    const reply = await fetch(`${rabbitmq}/api/${path}`, { method: 'PUT', headers, body: JSON.stringify(body) });
    expect(reply.ok).toBe(true);
    return true;
  };
  const publish = (queue, count, options = {}) => {
    for (let sent = 0; sent < count; sent++) channel.sendToQueue(queue, Buffer.from('job'), options);
    return channel.waitForConfirms();
  };
  const query = (queue, more = {}) => ({ rabbitmq, vhost: VHOST, queue, ...login, ...more });
  const settled = (queue, isSettled) =>
    until(() =>
      poll(query(queue)).then(
        (found) => isSettled(found) && found,
        () => false,
      ),
    );

  beforeAll(async () => {
    if (!findRabbit()) return;
    pair = serverPair();
    const [port, securePort] = [await freePort(), await freePort()];
    [rabbitmq, secureUrl] = [`http://127.0.0.1:${port}`, `https://127.0.0.1:${securePort}`];
    const settings = {
      'tcp.ip': '127.0.0.1',
      'tcp.port': port,
      'ssl.ip': '127.0.0.1',
      'ssl.port': securePort,
      'ssl.certfile': pair.certFile,
      'ssl.keyfile': pair.keyFile,
    };
    const lines = Object.entries(settings).map(([key, value]) => `management.${key} = ${value}`);
    rabbit = await startRabbit(['rabbitmq_management'], [...lines, 'collect_statistics_interval = 1000']);
    const vhost = encodeURIComponent(VHOST);
    await until(() => manage(`vhosts/${vhost}`).catch(() => false));
    await manage('users/watcher', { password: login.password, tags: 'management' });
    await manage(`permissions/${vhost}/watcher`, { configure: '^$', write: '^$', read: '^$' });
    connection = await connect(`${rabbit.url}/${vhost}`);
    channel = await connection.createConfirmChannel();
    for (const [queue, type] of [
      [ODD, 'classic'],
      ['idle', 'classic'],
      ['votes', 'quorum'],
      ['log', 'stream'],
    ])
      await channel.assertQueue(queue, { arguments: { 'x-queue-type': type } });
    await publish('votes', 3);
    await channel.get('votes');
  }, 180_000);
  afterAll(async () => {
    await connection?.close();
    await rabbit?.dispose();
    pair?.dispose();
  });
  const real = (name, run) =>
    test(name, (context) => {
      needs(context, 'rabbitmq-server', rabbit);
      return run();
    });

  real('a new queue is counted at once, and later has an age and a total, whatever its name', async () => {
    await publish(ODD, 3, { timestamp: Math.floor(Date.now() / 1000) - 100 });
    expect(await poll(query(ODD))).toMatchObject({ q: 3, 'q.waiting': 3, 'q.active': 0 });
    const found = await settled(ODD, (each) => each['q.added'] === 3 && each['q.oldest']);
    expect(found['q.oldest']).toSatisfy((age) => age >= 99 && age < 140);
    await channel.get(ODD);
    const busy = await settled(ODD, (each) => each['q.active'] === 1);
    expect(busy).toEqual({ q: 3, 'q.waiting': 2, 'q.active': 1, 'q.oldest': undefined, 'q.added': 3 });
  });

  real('the first job of an idle queue is seen before the statistics show it', async () => {
    expect(await poll(query('idle'))).toMatchObject({ q: 0, 'q.oldest': 0 });
    await publish('idle', 1);
    expect(await poll(query('idle'))).toMatchObject({ q: 1 });
  });

  real('a quorum queue gives its ready and unacknowledged messages', async () => {
    expect(await settled('votes', (each) => each['q.active'] === 1)).toMatchObject({ q: 3, 'q.waiting': 2 });
  });

  real('a missing queue or virtual host, a stream and a wrong password are failures', async () => {
    expect(await failure(query('absent'))).toBe('there is no queue "absent" in the virtual host "shop/eu 1"');
    expect(await failure(query('idle', { vhost: 'none' }))).toContain('in the virtual host "none"');
    expect(await failure(query('idle', { vhost: '/' }))).toContain('answered 401');
    expect(await failure(query('log'))).toContain('is a stream');
    expect(await failure(query('idle', { password: 'wrong' }))).toContain('answered 401');
  });

  real('it is read over TLS with a private authority, and with the login in the address', async () => {
    const url = `${secureUrl.replace('//', `//watcher:${encodeURIComponent(login.password)}@`)}/api/`;
    expect(await poll({ rabbitmq: url, vhost: VHOST, queue: ODD, ca: pair.cert })).toHaveProperty('q');
    expect(await failure({ rabbitmq: url, vhost: VHOST, queue: ODD })).toContain('self-signed');
  });
});

const EMPTY = { name: 'q', type: 'classic', state: 'running', messages_ready: 0, messages_unacknowledged: 0 };
const broker = (statistics, live, total_count = 1) =>
  startStandIn(({ query }) => (query.disable_stats ? { total_count, items: [live] } : statistics));

test.each([
  [{ ...EMPTY, state: 'down' }, EMPTY, 'its state is down'],
  [EMPTY, { ...EMPTY, state: 'crashed' }, 'its state is crashed'],
  [{ name: 'q', type: 'quorum' }, EMPTY, 'no statistics'],
  [{ name: 'q', type: 'classic' }, { name: 'q' }, 'no statistics'],
  [{ ...EMPTY, messages_ready: null }, { ...EMPTY, messages_ready: '0' }, 'no statistics'],
  [{}, EMPTY, 'does not describe the queue'],
])('statistics of %j and a count of %j are no zero', async (statistics, live, cause) => {
  const { url } = await broker(statistics, live);
  expect(await failure({ rabbitmq: url, queue: 'q' })).toContain(cause);
});

test('a virtual host of many queues is not counted on the spot again', async () => {
  const { url, requests } = await broker(EMPTY, EMPTY, 5000);
  const identity = {};
  for (const _ of [1, 2]) expect(await poll({ rabbitmq: url, queue: 'q' }, { identity })).toMatchObject({ q: 0 });
  expect(requests.map(({ path }) => path)).toEqual(['/api/queues/%2F/q', '/api/queues/%2F', '/api/queues/%2F/q']);
});
