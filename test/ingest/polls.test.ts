import { expect, onTestFinished, test } from 'vitest';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { instancePolls, queryPolls } from '../../src/sources/source-polls.js';
import { serveText } from '../support/agents.js';
import { fileIn, needs } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { findInflux, influxQuery, startHttpDaemon, startInflux } from '../support/influx.js';
import { openIntake } from '../support/intake.js';
import { findPrometheus } from '../support/prometheus.js';
import { startTestServer } from '../support/server.js';

const secrets = {
  readerFor: () => async (key) =>
    key === 'kept' ? 'marked-secret' : Promise.reject(new Error('there is no such secret')),
};

/** `poll(answer)` runs the node's first poll, and gives its outcomes and values in their order, and what `status` shows. */
async function polling(sourceAt) {
  let answer: unknown;
  const opened = openIntake({ node: sourceAt(`http://${await serveText(() => answer)}`) });
  const { intake, topology, clock, samples } = opened;
  const outcomes = [];
  intake.onPoll = (outcome) => outcomes.push(outcome) && samples.push({ value: outcome.fault?.quality ?? 'whole' });
  const services = { intake, outbound: new OutboundPolicy(), secrets, clock };
  const [first] = [instancePolls, queryPolls].flatMap((polls) => [...polls(topology, services)]);
  const poll = async (given, signal = new AbortController().signal) => {
    answer = given;
    const shown = await first.run(signal).catch(({ message }) => message);
    return [
      samples
        .splice(0)
        .map(({ value }) => value)
        .join(' '),
      shown,
    ];
  };
  return { poll, clock, outcomes };
}

const promql = (more = {}) => polling((prometheus) => ({ queries: { cpu: { prometheus, query: 'cpu', ...more } } }));
const influxql = (query) => polling((influxdb) => ({ queries: { cpu: { influxdb, database: 'd', query } } }));
const vector = (values, more = {}) => ({
  status: 'success',
  data: { resultType: 'vector', result: values.map((value) => ({ value: [0, value] })) },
  ...more,
});
const rows = (values, ofResult = {}, ofSeries = {}) => ({
  results: [{ series: [{ columns: ['time', 'last'], values, ...ofSeries }], ...ofResult }],
});
const saying = (text) => text && expect.stringContaining(text);

test.each([
  [vector(['5']), '5 whole', undefined],
  [vector([]), 'NaN whole', undefined],
  [vector(['5'], { infos: ['a hint'], warnings: ['PromQL info: a hint'], isPartial: false }), '5 whole', undefined],
  [
    vector(['5'], { warnings: ['PromQL info: a hint', 'remote_read: refused'] }),
    'partial 5',
    'in part: remote_read: refused',
  ],
  [vector([], { warnings: ['no store'] }), 'partial', 'no store'],
  [vector(['5'], { isPartial: true }), 'partial 5', 'in part'],
  [vector([], { status: 'error' }), 'failed', 'with an error'],
  [vector(['+Inf']), 'failed', '"+Inf", which is not a number'],
  [vector(['many']), 'failed', 'not a number'],
  [{ data: { resultType: 'vector' } }, 'failed', 'no result'],
  [[503, 'busy'], 'failed', 'answered 503'],
  ['<html>', 'failed', 'not with JSON'],
])('Prometheus answers %j: %s', async (answer, passed, shown) => {
  expect(await (await promql()).poll(answer)).toEqual([passed, saying(shown)]);
});

test.each([
  [
    rows(
      [
        [2, 5],
        [1, 4],
        [3, null],
      ],
      { messages: [{ level: 'info', text: 'a hint' }] },
    ),
    '5 whole',
    undefined,
  ],
  [rows([[1, 5]], { partial: true }), 'partial 5', 'max-row-limit'],
  [rows([[1, 5]], {}, { partial: true }), 'partial 5', 'max-row-limit'],
  [{ results: [{ messages: [{ level: 'warning', text: 'a shard is away' }] }] }, 'partial', 'a shard is away'],
  [{ results: [{ error: 'database not found' }] }, 'failed', 'database not found'],
])('InfluxDB answers %j: %s', async (answer, passed, shown) => {
  expect(await (await influxql('SELECT last(n) FROM q WHERE time > now() - 1m')).poll(answer)).toEqual([
    passed,
    saying(shown),
  ]);
});

test('a real Prometheus whose remote store is down answers in part', async (context) => {
  needs(context, 'Prometheus', findPrometheus());
  const config = JSON.stringify({
    remote_read: [{ url: `http://${await serveText(() => [503, 'away'])}`, read_recent: true }],
  });
  const prometheus = await startHttpDaemon(findPrometheus(), '/-/ready', (dir, address) => [
    `--config.file=${fileIn(dir, 'prometheus.yml', config)}`,
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
  ]);
  onTestFinished(prometheus.dispose);
  const { poll } = await promql({ prometheus: prometheus.url, query: 'sum(jobs) or vector(0)' });
  expect(await poll()).toEqual(['partial 0', saying('remote_read')]);
});

test('a real InfluxDB answers in part past its limit of rows, and gives an old row for ever', async (context) => {
  needs(context, 'InfluxDB', findInflux());
  const { url: influxdb, dispose } = await startInflux({ http: ['max-row-limit = 2'] });
  onTestFinished(dispose);
  await influxQuery(influxdb, 'CREATE DATABASE d');
  const body = [1, 2, 3].map((n) => `q n=${n} ${Math.floor(Date.now() / 1000) - 86_400 + n}`).join('\n');
  await fetch(`${influxdb}/write?db=d&precision=s`, { method: 'POST', body });
  const run = async (query) => (await polling(() => ({ queries: { cpu: { influxdb, database: 'd', query } } }))).poll();
  expect(await run('SELECT n FROM q WHERE time > now() - 2d')).toEqual(['partial 2', saying('max-row-limit')]);
  expect(await run('SELECT last(n) FROM q WHERE time > now() - 2d')).toEqual(['3 whole', undefined]);
  expect(await run('SELECT last(n) FROM q')).toEqual(['failed', saying('more than 5m old')]);
});

test('an old row fails a query that has no bound on time, and so does a timeless one that never changes', async () => {
  const { poll, clock } = await influxql('SELECT last(n) FROM q');
  const answer = rows([[clock.now() * 1000, 5]]);
  expect([await poll(answer), await poll(rows([[0, 5]]))].map(([passed]) => passed)).toEqual(['5 whole', '5 whole']);
  await clock.advance(301);
  expect(await poll(answer)).toEqual(['failed', saying('more than 5m old')]);
  expect(await poll(rows([[0, 5]]))).toEqual(['failed', saying('has not changed')]);
  expect(await poll(rows([[0, 6]]))).toEqual(['6 whole', undefined]);
});

test("a fault that is not the target's is marked so, a secret is masked, and a cancelled poll tells nothing", async () => {
  const lacking = await promql({ token: { get_secret: 'gone' } });
  await lacking.poll('');
  const { poll, outcomes } = await promql({ token: { get_secret: 'kept' } });
  await poll([401, '']);
  await poll([500, '']);
  await poll(vector([], { warnings: ['you sent marked-secret'] }));
  await poll('', AbortSignal.abort());
  expect([...lacking.outcomes, ...outcomes].map(({ fault }) => fault.ours)).toEqual([true, true, undefined, undefined]);
  expect(outcomes[2].fault.cause).toMatch(/you sent \*\*\*$/);
});

test.each([
  ['cpu 5\nother 1', '5 1 whole', undefined],
  ['cpu 5', '5 whole', 'no series for other'],
  ['cpu{a="1"} 5\ncpu{a="2" 9\nother 1', 'partial 5 1', 'line 2'],
  [`cpu 5\nother{le="${'1'.repeat(600)}"} 1`, 'partial 5', 'line 2: a name is longer'],
  [[500, ''], 'failed', 'answered 500'],
])('a scrape answers %#', async (answer, passed, shown) => {
  const { poll, outcomes } = await polling((url) => ({ scrape: { url, metrics: ['cpu', 'other'] } }));
  expect(await poll(answer)).toEqual([passed, saying(shown)]);
  expect(outcomes).toMatchObject([{ instance: 'web_1', metrics: ['cpu'] }]);
});

test('a scrape of many pieces gives one total, once all of it has been read', async () => {
  const { poll, clock } = await polling((url) => ({ scrape: { url } }));
  const page = (count) => Array.from({ length: count }, (_, index) => `cpu{n="${index}"} 1\n`).join('');
  expect(await poll(page(5000))).toEqual(['5000 whole', undefined]);
  await clock.advance(10);
  expect(await poll(page(4500))).toEqual(['4500 whole', undefined]);
});

test('JMX is partial for the metrics that failed, and failed where all did', async () => {
  const { poll, outcomes } = await polling((url) => ({
    jmx: { url, metrics: { cpu: ['a:b=c', 'n'], heap: ['a:b=d', 'n'] } },
  }));
  const [good, bad] = [
    { status: 200, value: 5 },
    { status: 404, error: 'no bean' },
  ];
  expect(await poll([200, [good, good]])).toEqual(['5 5 whole', undefined]);
  expect(await poll([200, [good, bad]])).toEqual(['partial 5', 'heap: no bean']);
  expect(await poll(bad)).toEqual(['failed', saying('cpu: no bean')]);
  expect(outcomes.map(({ metrics }) => metrics.join())).toEqual(['cpu,heap', 'heap', 'cpu,heap']);
});

test('under missing: zero, an empty partial answer lowers no count and is shown, and an empty whole one does', async () => {
  const server = await startTestServer();
  let answer = vector([], { warnings: ['no store'] });
  const queries = { cpu: { prometheus: `http://${await serveText(() => answer)}`, query: 'cpu', interval: 1 } };
  await server.apply(shop({ node: { queries }, policy: { window: 2, missing: 'zero' } }));
  await server.tickUntil(async () => (await server.explain()).warnings.join().includes('no store'));
  await server.run(20);
  expect(await server.actions()).toEqual([]);
  answer = vector([]);
  await server.tickUntil(async () => (await server.actions()).length > 0);
  expect(await server.actions()).toEqual([[2, 1]]);
});
