import { createSocket } from 'node:dgram';
import { connect } from 'node:net';
import { gzipSync } from 'node:zlib';
import { compressSync } from 'snappy';
import { expect, onTestFinished, test, vi } from 'vitest';
import { decodeMessage, encodeMessage } from '../../src/ingest/formats/protobuf.js';
import { PushLoad } from '../../src/ingest/push-load.js';
import { TidemarkError } from '../../src/util/errors.js';
import { historyOf, pushToken, serveText } from '../support/agents.js';
import { shop, specOf } from '../support/documents.js';
import { as } from '../support/people.js';
import { remoteWrite, writeRequest } from '../support/remote-write.js';
import { startTestServer } from '../support/server.js';

const CPU = { __name__: 'cpu', deployment: 'shop', node: 'web', instance: 'web_1' };
const counts = async (server) => (await server.ok('GET', '/status')).samples;

test('remote write: a marker ends a series until its next sample, and NaN is passed over', async () => {
  const server = await startTestServer();
  await server.apply(shop({ node: { instances: { max: 2 } }, policy: { window: 2 } }));
  const send = async (value) => {
    const now = server.clock.now();
    const others = [
      [{ ...CPU, __name__: 'lag', quantile: '0.5' }, [now, Number.NaN]],
      [{ ...CPU, instance: 'web_7' }, [now, 'stale']],
    ];
    expect((await remoteWrite(server, [CPU, [now, value]], ...others)).status).toBe(204);
    await server.tick();
    return (await server.explain()).policies[0].value;
  };
  const values = [];
  for (const value of [50, 50, 50, Number.NaN, 'stale', 'stale', 60, 60]) values.push(await send(value));
  // The first sample after the silence is alone in its window, and so no value yet.
  expect(values.slice(2)).toEqual([50, 50, null, null, null, 60]);
  expect(await counts(server)).toMatchObject({ accepted: 5, rejected: 0, unmatched: 0 });
  expect(await historyOf(server)).toEqual({ 'web_1 cpu': [50, 50, 50, 60, 60] });
});

test('remote write: what cannot succeed is a 4xx, which Prometheus does not send again', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  const now = server.clock.now();
  const post = async (body, headers = {}) => {
    const reply = await server.raw('POST', '/api/v1/write', body, headers);
    return `${reply.status} ${reply.body?.message}`;
  };
  const good = writeRequest([CPU, [now, 1]]);
  expect(
    await post(compressSync(good), { 'content-type': 'application/x-protobuf;proto=io.prometheus.write.v2.Request' }),
  ).toMatch(/^415 only remote write 1.0/);
  expect(await post(good, { 'content-encoding': 'zstd' })).toMatch(/^415 .*use snappy/);
  expect(await post(Buffer.from([255, 255, 255, 255, 15, 0]))).toMatch(/^413 .*32 MiB/);
  expect(await post(compressSync(encodeMessage(Buffer.alloc(1_000_002, '\n\0'))))).toMatch(
    /^413 .*500000 protobuf messages/,
  );
  expect(await post('plain text')).toMatch(/^400 .*snappy's block format: it is damaged, or not compressed$/);
  expect(await post(Buffer.from('\xff\x06\0\0sNaPpY', 'latin1'))).toMatch(/^400 .*framed format$/);
  expect(await post(compressSync(Buffer.concat([good, good.subarray(0, 9)])))).toMatch(/^400 .*runs past the end/);
  expect(await post(compressSync(''))).toMatch(/^204/);
  expect(await historyOf(server)).toEqual({});

  const partial = await remoteWrite(server, [{ job: 'x' }, [now, 1]], [CPU, [now, 0], [now + 999, 2]]);
  expect(partial.status).toBe(400);
  expect(partial.body.message).toMatch(
    /1 sample kept, 2 rejected; series 1: it has no __name__ label; series 2: the time/,
  );
  const agent = as(server, { authorization: `Bearer ${await pushToken(server)}` });
  expect((await remoteWrite(agent, [{ ...CPU, deployment: 'blog' }, [now, 1]])).status).toBe(403);
  expect(await historyOf(server)).toEqual({ 'web_1 cpu': [0] });
});

test('one mapping serves every format; series are added up, kept apart, or warned of', async () => {
  const server = await startTestServer({ statsd_port: 0, statsd_flush: 1 });
  const labels = { deployment: 'namespace', node: 'app', instance: 'pod' };
  await server.apply(shop({ labels, metric_tags: ['code'] }));
  const now = server.clock.now();
  const place = { namespace: 'shop', app: 'web', pod: 'web_2' };
  for (const [extra, value] of [
    [{ code: '200', path: '/a' }, 1],
    [{ code: '200', path: '/b' }, 2],
    [{ code: '500' }, 4],
    [{ le: '0.5' }, 8],
  ])
    await remoteWrite(server, [{ __name__: 'hits', ...place, instance: '10.0.0.1:80', ...extra }, [now, value]]);
  const attributes = Object.entries(place).map(([key, stringValue]) => ({ key, value: { stringValue } }));
  const metrics = [{ name: 'otlp', gauge: { dataPoints: [{ asInt: '7' }, { asDouble: 'NaN' }] } }];
  const request = { resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ metrics }] }] };
  expect(
    (await server.raw('POST', '/v1/metrics', JSON.stringify(request), { 'content-type': 'application/json' })).body,
  ).toEqual({});

  await server.raw('POST', '/write', 'cpu,namespace=shop,app=web,pod=web_2,core=0 value=1');
  expect((await server.explain()).warnings).toEqual([]);
  await server.raw('POST', '/write', 'cpu,namespace=shop,app=web,pod=web_2,core=1 value=2');
  expect((await server.explain()).warnings).toEqual([
    expect.stringMatching(/cpu of "web_2" .*"core=0".*"core=1".*metric_tags/),
  ]);

  const udp = createSocket('udp4');
  udp.send('udp:3|c|#namespace:shop,app:web,pod:web_2\nbad', server.server.statsdPort, '127.0.0.1', () => udp.close());
  connect(server.server.statsdPort, '127.0.0.1').end('shop.web.web_1.tcp:4|c|#host:elsewhere\n');
  await server.tickUntil(async () => Object.keys(await historyOf(server)).length === 7);
  expect(await historyOf(server)).toEqual({
    'web_2 hits.200': [3],
    'web_2 hits.500': [4],
    'web_2 hits.0.5': [8],
    'web_2 otlp': [7],
    'web_2 cpu': [2],
    'web_2 udp': [3],
    'web_1 tcp': [4],
  });
  expect(await counts(server)).toMatchObject({ rejected: 1, unmatched: 0 });
});

test('OTLP refuses what it cannot read, in the encoding that it was asked in', async () => {
  const server = await startTestServer();
  expect(server.server.statsdPort).toBeUndefined();
  const post = (type, body, headers = {}, path = '/v1/metrics') =>
    fetch(server.url + path, {
      method: 'POST',
      body,
      headers: { ...server.headers, 'content-type': type, ...headers },
    });
  expect((await post('text/plain', 'x')).status).toBe(415);
  expect((await (await post('text/plain', '', {}, '/v1/metrcs')).json()).message).toMatch(/mean "\/v1\/metrics"/);
  for (const [body, cause] of [
    ['{', 'expected a key in double quotes, but it ends there, at byte 1'],
    ['[]', 'expected an object'],
    ['{"resourceMetrics": [1]}', 'a list of objects'],
  ]) {
    const reply = await post('application/json', body);
    expect([reply.status, (await reply.json()).message]).toEqual([400, expect.stringContaining(cause)]);
  }
  const refusal = async (...request) => {
    const reply = await post('application/x-protobuf', ...request);
    expect(reply.headers.get('content-type')).toBe('application/x-protobuf');
    const status = { 1: ['code', 'int64'], 2: ['message', 'string'] };
    const { code, message } = decodeMessage(Buffer.from(await reply.arrayBuffer()), status);
    return `${reply.status} ${code} ${reply.headers.get('retry-after') ?? '-'} ${message}`;
  };
  expect(await refusal(Buffer.from([10, 5]))).toMatch(/^400 3 - .*not valid protobuf/);
  expect(await refusal('', { authorization: 'Bearer wrong' })).toMatch(/^401 16 - the credentials are wrong/);
  expect(await refusal('', { tenant: 'nowhere' })).toMatch(/^403 7 - there is no tenant/);
  expect(await refusal('', {}, '/v1/traces')).toMatch(/^404 12 - there is no route/);
  expect(await refusal(gzipSync(Buffer.alloc(2 ** 25 + 1)), { 'content-encoding': 'gzip' })).toMatch(
    /^413 8 - .*32 MiB/,
  );
  expect(await refusal('', { 'content-encoding': 'zstd' })).toMatch(/^415 3 - .*use gzip/);
  const admit = vi.spyOn(PushLoad.prototype, 'admit');
  onTestFinished(() => admit.mockRestore());
  admit.mockRejectedValueOnce(new TidemarkError('too_many_requests_error', 'overloaded', 2));
  admit.mockRejectedValueOnce(new TidemarkError('service_unavailable_error', 'away'));
  admit.mockRejectedValueOnce(new Error('not for the sender'));
  expect([await refusal(''), await refusal(''), await refusal('')]).toEqual([
    '429 8 2 overloaded',
    '503 14 1 away',
    '500 13 - the server failed; its log has the cause',
  ]);
});

test('an empty result is no data at once, and credentials are in no reply', async () => {
  const server = await startTestServer();
  let result = [{ metric: {}, value: [0, '50'] }];
  const address = await serveText(({ url, headers: { authorization } }) => {
    if (url.startsWith('/metrics')) return `up{instance="web_2",deployment="blog"} 1\nyou sent ${authorization}\n`;
    if (url.includes('echo')) return [400, { error: `you sent ${authorization}` }];
    return authorization === 'Bearer marked-token' ? { data: { resultType: 'vector', result } } : [401, ''];
  });
  await server.ok('PUT', '/secrets/key', { value: 'marked-token' });
  const token = { get_secret: 'key' };
  const prometheus = `http://${address}/prefix/`;
  const node = {
    instances: { max: 2 },
    scrape: { url: `http://${address}/metrics?key=marked-query`, token },
    queries: {
      cpu: { prometheus, query: 'cpu', interval: 1, token },
      echo: { prometheus, query: 'echo', token },
      plain: { prometheus, query: 'echo', token: 'marked-plain' },
      basic: { prometheus: `http://me:marked-url@${address}`, query: 'x' },
    },
  };
  await server.apply(shop({ node, policy: { window: 2, stale_after: '1h' } }));
  const value = async () => (await server.explain()).policies[0].value;
  await server.tickUntil(
    async () => (await value()) === 50 && (await server.explain()).warnings.some((each) => each.includes('scrape')),
  );
  result = [];
  await server.tickUntil(async () => (await value()) === null);
  const history = await historyOf(server);
  expect([new Set(history['_ cpu']), history['web_1 up'][0]]).toEqual([new Set([50]), 1]);
  expect((await server.explain()).warnings.join('\n')).toMatch(
    /scrape of web_1: .*line 2: .*Bearer \*\*\*.*echo: .*Bearer \*\*\*/s,
  );
  for (const path of ['/status', '/nodes', '/deployments/shop', '/deployments/shop/status', '/events'])
    expect(JSON.stringify(await server.ok('GET', path))).not.toContain('marked-');
});

test('polled addresses pass the outbound policy, when applied and when connected to', async () => {
  const server = await startTestServer({ outbound_deny: ['127.0.0.1'] });
  let calls = 0;
  const address = await serveText(() => String(++calls));
  for (const node of [
    { scrape: { url: 'http://127.0.0.1:{port}/metrics' } },
    { queries: { q: { prometheus: `http://${address}`, query: 'up' } } },
  ])
    expect((await server.put(shop({ node }))).body).toMatchObject({
      error_code: 'outbound_refused_error',
      message: expect.stringContaining('nodes.web.'),
    });
  await server.ok('PUT', '/secrets/url', { value: `http://${address}` });
  await server.apply(shop({ node: { queries: { q: { prometheus: { get_secret: 'url' }, query: 'up' } } } }));
  await server.tickUntil(async () =>
    (await server.explain()).warnings.join().includes('refused by the outbound policy'),
  );
  expect(calls).toBe(0);
});

const url = 'http://127.0.0.1';
test.each([
  [{ queries: { q: { query: 'up' } } }, 'either prometheus or influxdb'],
  [{ queries: { q: { influxdb: url, query: 'up' } } }, 'influxdb needs a database'],
  [{ queries: { q: { prometheus: 'localhost', query: 'up' } } }, 'must be an http'],
  [{ queries: { 'tidemark.x': { prometheus: url, query: 'up' } } }, "Tidemark's own"],
  [{ scrape: { token: 'a', username: 'b' } }, 'not both'],
  [{ scrape: { metrics: ['up{a="b"}'] } }, 'to select by label'],
  [{ scrape: {}, driver: { type: 'webhook', url } }, 'needs a driver that manages instances'],
])('%j is refused: %s', (node, message) => {
  expect(() => specOf(shop({ node }))).toThrow(message);
});
