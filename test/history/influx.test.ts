import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { InfluxHistory } from '../../src/history/influx/influx-history.js';
import { listen } from '../../src/net/listen.js';
import { needs, runtimeWith, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { shop } from '../support/documents.js';
import { findInflux, findVictoriaMetrics, influxQuery, startInflux, startVictoriaMetrics } from '../support/influx.js';
import { startTestServer } from '../support/server.js';
import { historyConformance, REF, sample } from './conformance.js';

let shared: Awaited<ReturnType<typeof startInflux>> | undefined;
afterAll(() => shared?.dispose());

/** One server for the file. A test may leave it stopped or frozen. */
async function influx(context) {
  needs(context, 'influxd', findInflux());
  shared ??= await startInflux();
  shared.thaw();
  await shared.start();
  return shared;
}

function historyAt(url, options = {}) {
  const runtime = runtimeWith(new ManualClock());
  const settings = { url, database: `a "b" ${randomUUID()}`, retention: 86_400, ...options };
  const reopen = () => {
    const history = new InfluxHistory(settings, runtime);
    onTestFinished(() => history.close());
    return history;
  };
  const history = reopen();
  const now = runtime.clock.now();
  return {
    history,
    now,
    reopen,
    database: settings.database,
    dropped: async () =>
      (await runtime.metrics.dropped.get()).values.find(({ labels }) => labels.cause === 'history').value,
    values: async () =>
      (await history.query({ ...REF, from: 0, to: now })).flatMap(({ points }) => points.map(([, value]) => value)),
  };
}

const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const ramp = (now, count) => upTo(count).map((index) => sample(now - 3600 + index / 1000, index));

async function secondsTaken(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

describe('on InfluxDB 1.x', () => {
  historyConformance(async (context) => historyAt((await influx(context)).url));

  test('any name, time and value comes back exactly', async (context) => {
    const { history, now, dropped } = historyAt((await influx(context)).url);
    const name = fc.string({ minLength: 1, unit: fc.constantFrom(...'\\%25C,= "\'\n\té#;/a') });
    const time = fc.integer({ min: 0, max: 1e9 }).map((part) => now - part / 999_983);
    const cases = fc.sample(fc.tuple(name, time, fc.double({ noNaN: true, noDefaultInfinity: true })), 150);
    history.append(cases.map(([metric, at, value], index) => sample(at, value, { metric, node: `n${index}` })));
    for (const [index, [metric, at, value]] of cases.entries()) {
      expect(await history.query({ ...REF, node: `n${index}`, metrics: [metric], from: at, to: at })).toEqual([
        { node: `n${index}`, instance: 'web_1', metric, points: [[at, value + 0]] },
      ]);
    }
    expect(await dropped()).toBe(0);
  });

  test('creates its database with the retention, writes unasked, and creates it again', async (context) => {
    const { url } = await influx(context);
    const { history, now, values } = historyAt(url, { database: 'made' });
    expect(await values()).toEqual([]);
    history.append([sample(now, 1)]);
    await until(async () => (await influxQuery(url, 'SELECT * FROM tidemark', 'made').catch(() => [])).length);
    expect((await influxQuery(url, 'SHOW RETENTION POLICIES', 'made'))[0].values[0][1]).toBe('24h0m0s');
    await influxQuery(url, 'DROP DATABASE made');
    history.append([sample(now, 2)]);
    expect(await values()).toEqual([2]);
    expect(await history.query({ ...REF, from: -1e30, to: 1e30, step: 1e30 })).toMatchObject([{ points: [[0, 2]] }]);
  });

  test('counts only the points that InfluxDB left out of a batch', async (context) => {
    const { history, now, values, dropped } = historyAt((await influx(context)).url);
    history.append([sample(now - 9e6, 1), sample(now, 2), sample(now - 8e6, 3), sample(now, Number.POSITIVE_INFINITY)]);
    expect(await values()).toEqual([2]);
    expect(await dropped()).toBe(3);
    expect(history.fault).toBeUndefined();
  });

  test('db/rp names a retention policy, which need not be the default one', async (context) => {
    const { url } = await influx(context);
    const first = historyAt(url, { database: 'split/day' });
    first.history.append([sample(first.now, 1)]);
    expect(await first.values()).toEqual([1]);
    await influxQuery(url, 'CREATE RETENTION POLICY "a week" ON split DURATION 7d REPLICATION 1');
    const second = historyAt(url, { database: 'split/a week' });
    second.history.append([sample(second.now, 2)]);
    expect([await first.values(), await second.values()]).toEqual([[1], [2]]);
  });

  test('an outage loses only what overflows the buffer, oldest first, and counts it', async (context) => {
    const server = await influx(context);
    const { history, now, values, dropped } = historyAt(server.url, { bufferBytes: 2 ** 21 });
    await server.stop();
    history.append(ramp(now, 42_000));
    await expect(values()).rejects.toMatchObject({
      code: 'service_unavailable_error',
      message: expect.stringContaining('ECONNREFUSED'),
    });
    expect(history.fault).toContain('ECONNREFUSED');
    await server.start();
    await until(() => history.fault === undefined);
    const lost = await dropped();
    // At about 100 bytes a line, 2 MiB holds four batches of 5,000, beside the 2,000 of the unfinished one.
    expect(lost).toBe(20_000);
    expect(await values()).toEqual(upTo(42_000).slice(lost));
  });

  test('a frozen server times out one query and not each, and does not hold up a close', async (context) => {
    const server = await influx(context);
    const impatient = historyAt(server.url, { timeout: 1 });
    const patient = historyAt(server.url, { timeout: 60 });
    server.freeze();
    impatient.history.append([sample(impatient.now, 1)]);
    patient.history.append(ramp(patient.now, 7000));
    const closing = secondsTaken(() => patient.history.close());
    await expect(impatient.values()).rejects.toThrow('no answer within 1 s');
    expect(await secondsTaken(() => expect(impatient.values()).rejects.toThrow('no answer'))).toBeLessThan(0.5);
    expect(await closing).toBeLessThan(5);
    expect(await patient.dropped()).toBe(7000);
    server.thaw();
    expect(await until(() => impatient.values().catch(() => undefined))).toEqual([1]);
  });

  test('with authentication and size limits, it waits for a database that it may not create', async (context) => {
    needs(context, 'influxd', findInflux());
    const server = await startInflux({ http: ['auth-enabled = true', 'max-body-size = 4000', 'max-row-limit = 100'] });
    onTestFinished(server.dispose);
    const asAdmin = (q) => influxQuery(server.url, q, '', { authorization: `Basic ${btoa('root:root')}` });
    await influxQuery(server.url, "CREATE USER root WITH PASSWORD 'root' WITH ALL PRIVILEGES");
    await asAdmin("CREATE USER writer WITH PASSWORD 'p@ss/word'");
    const as = (password) => historyAt(server.url.replace('//', `//writer:${password}@`), { database: 'kept' });

    const { history, now, values, dropped } = as('p%40ss%2Fword');
    history.append(ramp(now, 3000));
    await expect(values()).rejects.toThrow(/database not found.*cannot be created: status 403/);
    await asAdmin('CREATE DATABASE kept');
    await asAdmin('GRANT ALL ON kept TO writer');
    expect(await until(() => values().catch(() => undefined))).toEqual(upTo(3000));
    expect(await dropped()).toBe(0);
    await expect(as('wrong').values()).rejects.toThrow(`${server.url}: status 401`);
  });
});

describe('a server with --influx-url', () => {
  const start = (url) => startTestServer({ influx_url: url, influx_database: randomUUID() });
  const historyStatus = async (server) =>
    (await server.ok('GET', '/status')).services.find(({ name }) => name === 'history');

  test('refills its windows from InfluxDB after a restart', async (context) => {
    const server = await start((await influx(context)).url);
    await server.apply(shop({ policy: { window: 20, stability: 8 } }));
    await server.run(23, { web_1: 90, web_2: 90 });
    expect(await server.actions()).toEqual([]);
    await server.restart();
    // Half a window: without the refill, no instance would have a value yet.
    await server.run(10, { web_1: 90, web_2: 90 });
    expect(await server.actions()).toEqual([[2, 3]]);
    expect(existsSync(join(server.dataDir, 'history.db'))).toBe(false);
  });

  test('starts and scales while InfluxDB is down, and writes it all later', async (context) => {
    const database = await influx(context);
    await database.stop();
    const server = await start(database.url);
    await server.apply(shop());
    await server.run(6, { web_1: 90, web_2: 90 });
    expect(await server.actions()).toEqual([[2, 3]]);
    const path = '/metrics?deployment_id=shop&metric=cpu&instance_id=web_1';
    expect((await server.call('GET', path)).status).toBe(503);
    expect(await historyStatus(server)).toMatchObject({ backend: 'influxdb', healthy: false });
    expect((await server.raw('GET', '/readyz')).status).toBe(200);

    await database.start();
    expect((await server.ok('GET', path)).items[0].points).toHaveLength(6);
    expect(await historyStatus(server)).toMatchObject({ healthy: true });
  });
});

test('VictoriaMetrics takes writes by both APIs, and a query says that it cannot read them', async (context) => {
  needs(context, 'victoria-metrics', findVictoriaMetrics());
  const { url, dispose } = await startVictoriaMetrics();
  onTestFinished(dispose);
  const read = (path) => fetch(url + path).then((reply) => reply.text());
  for (const [node, options] of Object.entries({ one: {}, two: { org: 'acme', token: 'secret' } })) {
    const { history, now, values } = historyAt(url, options);
    history.append(upTo(50).map((index) => sample(now - 50 + index, index, { node, metric: 'a b,c' })));
    await expect(values()).rejects.toThrow('does not answer InfluxQL');
    expect(history.fault).toBeUndefined();
    const stored = await until(async () => {
      await read('/internal/force_flush');
      const text = await read(`/api/v1/export?match[]=tidemark_value{node="${node}"}`);
      return text && JSON.parse(text);
    });
    expect(stored).toMatchObject({ metric: { ...REF, metric: 'a b,c' }, values: upTo(50) });
    expect(stored.timestamps[0]).toBe((now - 50) * 1000);
  }
  expect(await read('/metrics')).toMatch(/vm_http_requests_total\{path="[^"]*write", protocol="influx"\} 2\n/);
});

/** Stands in for InfluxDB 2, with one [status, headers, body] for each call. */
async function standIn(answers) {
  const calls = [];
  const mock = createServer(async (request, response) => {
    await request.toArray();
    calls.push({ url: request.url, authorization: request.headers.authorization, at: Date.now() });
    const [status, headers, body] = answers.shift();
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
  });
  onTestFinished(() => void mock.close());
  return { url: `http://127.0.0.1:${await listen(mock, '127.0.0.1', 0)}/prefix/`, calls };
}

test.each([
  'points beyond retention policy dropped=2',
  'dropped 2 points outside retention policy of duration 1h0m0s - oldest point a, newest point b dropped=2 for database: 1f',
])('a 2.x bucket db/rp is read by its two parts, and old points are no fault: %s', async (reason) => {
  const { url, calls } = await standIn([
    [422, {}, { message: `failure writing points to database: partial write: ${reason}` }],
    [200, {}, { results: [{ statement_id: 0 }] }],
  ]);
  const { history, now, values, dropped } = historyAt(url, { org: 'acme', database: 'db/r/p' });
  history.append(ramp(now, 3));
  await values();
  expect([history.fault, await dropped()]).toEqual([undefined, 2]);
  expect(calls.map((call) => call.url)).toEqual([
    '/prefix/api/v2/write?org=acme&bucket=db%2Fr%2Fp&precision=ns',
    '/prefix/query?db=db&rp=r%2Fp&chunked=true',
  ]);
});

test('the 2.x API gets its token, org and bucket, and its Retry-After and 422 are obeyed', async () => {
  const answers = [
    [429, { 'retry-after': '2' }, { code: 'too many requests', message: 'slow down, Token marked-token' }],
    [422, {}, { code: 'unprocessable entity', message: 'partial write: field type conflict dropped=1' }],
    [200, {}, { results: [{ statement_id: 0 }] }],
  ];
  const { url, calls } = await standIn(answers);
  const { history, now, values, dropped } = historyAt(url, { org: 'a&b', database: 'pail', token: 'marked-token' });
  history.append(ramp(now, 3));
  await expect(values()).rejects.toThrow('status 429: slow down, Token ***');
  await until(() => values().catch(() => undefined));
  expect([history.fault, await dropped()]).toEqual([expect.stringContaining('field type conflict'), 1]);
  const write = '/prefix/api/v2/write?org=a%26b&bucket=pail&precision=ns';
  expect(calls).toMatchObject(
    [write, write, '/prefix/query?db=pail&chunked=true'].map((url) => ({ url, authorization: 'Token marked-token' })),
  );
  expect(calls[1].at - calls[0].at).toBeGreaterThanOrEqual(2000);
});
