import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { compressSync } from 'snappy';
import { expect, onTestFinished, test } from 'vitest';
import { chooseQuery, fetchTrace } from '../../src/cli/query-trace.js';
import { loopSpec } from '../../src/simulate/backtest-spec.js';
import { fetchPast } from '../../src/simulate/traces/fetch.js';
import { withoutRepeats } from '../../src/simulate/traces/fetched-values.js';
import { rangeQuery } from '../../src/sources/influxdb/range-query.js';
import { totalOf } from '../../src/sources/prometheus/past.js';
import { fileIn, needs, tempDir } from '../support/basics.js';
import { tidemark } from '../support/cli.js';
import { shop, specOf } from '../support/documents.js';
import { findInflux, influxQuery, startHttpDaemon, startInflux } from '../support/influx.js';
import { findPrometheus } from '../support/prometheus.js';
import { writeRequest } from '../support/remote-write.js';

const T = 1_700_000_400;
const TARGET = { type: 'target', metric: 'm', target: 5 };
const documentOf = (query, policy = {}) =>
  shop({ node: { queries: { m: query } }, policies: { p: { ...TARGET, ...policy } } });

async function fetched(query, seconds, { policy, ...options } = {}) {
  const spec = specOf(documentOf(query, policy));
  const chosen = await chooseQuery(spec.nodes.web, undefined, loopSpec(spec, 'web').metrics, options);
  const trace = await fetchTrace(chosen, { from: T, to: T + seconds }, { tick: 15, ...options }, () => {});
  // The loads here only rise, and so look like counters.
  const warnings = trace.warnings.filter((warning) => !warning.includes('never falls'));
  return { warnings, times: [...trace.times], values: [...trace.values] };
}

const range = (length, of) => Array.from({ length }, (_, index) => of(index));

test("a real Prometheus gives a query's past in pages", async (context) => {
  needs(context, 'Prometheus', findPrometheus());
  const server = await startHttpDaemon(findPrometheus(), '/-/ready', (dir, address) => [
    `--config.file=${fileIn(dir, 'prometheus.yml', '{}')}`,
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
    ...['--web.enable-remote-write-receiver', '--query.max-samples=1500', '--query.lookback-delta=20s'],
  ]);
  onTestFinished(server.dispose);
  const minutes = (labels, from, to, of) => [labels, ...range(4 * (to - from), (n) => [T + 60 * from + 15 * n, of(n)])];
  const body = writeRequest(
    ...['a', 'b'].map((pod) => minutes({ __name__: 'rps', pod }, 0, 200, (n) => n)),
    minutes({ __name__: 'moved', pod: 'a' }, 0, 10, () => 7),
    minutes({ __name__: 'moved', pod: 'b' }, 20, 30, () => 9),
  );
  const written = await fetch(`${server.url}/api/v1/write`, { method: 'POST', body: compressSync(body) });
  expect([written.status, await written.text()]).toEqual([204, '']);
  const ask = (query, ...more) => fetched({ prometheus: server.url, query }, ...more);

  // More points than one answer may have, and more samples than one query may load.
  const long = await ask('sum(rps)', 12_000, { step: 1 });
  expect(long.times).toEqual(range(12_000, (n) => T + n));
  expect(long.values).toEqual(range(12_000, (n) => 2 * Math.floor(n / 15)));

  const holed = await ask('moved', 3600);
  expect(new Set(holed.values)).toEqual(new Set([7, 9]));
  expect(holed.warnings).toEqual([expect.stringContaining('no data after'), expect.stringContaining('9m45s in 1 gap')]);
  await expect(ask('rps', 600)).rejects.toThrow(/2 series.*wrap it in sum/);
  await expect(ask('sum(rps) * NaN', 600)).rejects.toThrow('it has no data from');
  await expect(ask('sum(', 600)).rejects.toThrow(/query:m.*answered 400.*parse error/);

  const average = { policy: { aggregate: 'average' } };
  expect((await ask('avg(rps)', 60, average)).values).toEqual([0, 2, 4, 6]);
  await expect(ask('sum(rps) / 2', 60, average)).rejects.toThrow('depends on how many instances');
  expect((await ask('x', 60, { ...average, query: 'max(rps)' })).values).toEqual([0, 1, 2, 3]);
  expect((await ask('sum(15 * rps)', 60, { policy: { time_statistic: 'throughput' } })).values).toEqual([2, 2, 2]);
  const finer = await ask('sum(15 * rps)', 60, { step: 5, policy: { time_statistic: 'throughput' } });
  expect(finer.values).toEqual([2, 2, 2]);
  const padded = await ask('sum(moved) or vector(0)', 7200);
  expect(padded.warnings).toEqual([expect.stringMatching(/is 0 for 1h29m.*vector\(0\)/)]);

  const dir = tempDir();
  const document = JSON.stringify(documentOf({ prometheus: { get_secret: 'address' }, query: 'sum(rps)' }));
  const run = (...args) =>
    tidemark(['backtest', fileIn(dir, 'shop.yaml', document), '--capacity', '9', '--json', ...args]);
  const [secrets, saved] = [fileIn(dir, 'secrets.yaml', `address: ${server.url}`), join(dir, 'saved.csv')];
  const first = await run('--since', '10m', '--until', String(T + 600), '--secrets', secrets, '--save-trace', saved);
  expect(first.stderr).toContain('The load is the query m, in steps of 15s: 40 points');
  expect(readFileSync(saved, 'utf8')).toContain(`time,load\n${T},0\n${T + 15},2\n`);
  const { warnings, ...scores } = JSON.parse(first.stdout);
  expect(warnings).toEqual([expect.stringContaining('never falls')]);
  expect(JSON.parse((await run(saved)).stdout)).toMatchObject(scores);
});

test('a real InfluxDB gives it past its limit of rows, in the unit of the query', async (context) => {
  needs(context, 'InfluxDB', findInflux());
  const { url: influxdb, dispose } = await startInflux({ http: ['max-row-limit = 50'] });
  onTestFinished(dispose);
  await influxQuery(influxdb, 'CREATE DATABASE d');
  // Two hosts report every 15 s for half an hour, but for the third minute.
  const steps = range(120, (n) => n).filter((n) => n >> 2 !== 2);
  const body = steps.flatMap((n) => ['a', 'b'].map((host) => `web,host=${host} v=${n},total=${30 * n} ${T + 15 * n}`));
  await fetch(`${influxdb}/write?db=d&precision=s`, { method: 'POST', body: body.join('\n') });
  const ask = (query, options) => fetched({ influxdb, database: 'd', query }, 1800, options);
  const minutes = range(30, (n) => n).filter((n) => n !== 2);

  for (const [query, values] of [
    ['SELECT last(v) FROM web WHERE time > now() - 10m', steps],
    [`select "v" from "web" where host = 'a' or host = 'limit 1' order by time desc limit 1;`, steps],
    ['SELECT sum(v) FROM web WHERE time > now() - 1m GROUP BY time(15s) fill(0)', steps.map((n) => 2 * n)],
    ["SELECT count(v) FROM web WHERE host =~ /a|b'/ AND time > now() - 1m -- a minute's", minutes.map(() => 4)],
    [
      'SELECT sum(x) FROM (SELECT last(v) AS x FROM web WHERE time > now() - 1m GROUP BY host)',
      minutes.map((n) => 2 * (4 * n + 3)),
    ],
    [
      'SELECT derivative(max(total), 1s) FROM web WHERE time > now() - 1m GROUP BY time(15s)',
      steps.slice(1).map(() => 2),
    ],
  ])
    expect(await ask(query), query).toMatchObject({ values, warnings: [expect.stringContaining('1m in 1 gap')] });
  await expect(ask('SELECT v FROM web')).rejects.toThrow('several values for one time');
  await expect(ask('SELECT last(v) FROM web GROUP BY host')).rejects.toThrow('2 series');
});

test("it is asked with the query's own credentials, and a partial answer is warned of", async () => {
  const seen = [];
  const server = createServer(({ headers }, response) => {
    seen.push([headers.authorization, headers['x-scope-orgid']]);
    const data = { resultType: 'matrix', result: [{ values: range(4, (n) => [T + 15 * n, '1']) }] };
    response.end(JSON.stringify({ data, warnings: ['a store refused open-sesame'] }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const prometheus = `http://127.0.0.1:${server.address().port}`;
  const query = { prometheus, query: 'x', token: { get_secret: 'key' }, headers: { 'X-Scope-OrgID': 'shop' } };
  await expect(fetched(query, 60)).rejects.toThrow('it needs the secret key; give --secrets');
  const { warnings } = await fetched(query, 60, { secrets: fileIn(tempDir(), 'secrets.yaml', 'key: open-sesame') });
  expect(seen).toEqual([['Bearer open-sesame', 'shop']]);
  expect(warnings).toEqual([expect.stringMatching(/may be too low in 1 page.*a store refused (?!open-sesame)/)]);
});

test("a counter's rest is kept, and its repeats between scrapes are not", () => {
  const values = [0, 0, 6, 6, 12, 12, 18, 18, 24, 24, 24, 24, 24, 24, 30, 30];
  const { times } = withoutRepeats({ times: values.map((_, index) => 30 * index), values });
  expect(times).toEqual([0, 60, 120, 180, 240, 270, 300, 330, 360, 420]);
});

test('a page that fails for a moment is asked for again, and a lasting fault names its page', async () => {
  const failingAt = (call, message) => {
    let calls = 0;
    const read = async (from) => (++calls === call ? Promise.reject(new Error(message)) : { points: [[from, 1]] });
    return fetchPast({ step: 1, read }, { from: 0, to: 6000 });
  };
  expect((await failingAt(2, 'it answered 503')).times).toEqual([0, 2000, 4000]);
  await expect(failingAt(2, 'it answered 400')).rejects.toThrow('for the page from 1970-01-01T00:33:20');
});

test.each([
  ['DROP DATABASE d', 'one SELECT'],
  ['SELECT v INTO copy FROM web', 'without INTO'],
  ['SELECT v FROM web; SELECT v FROM web', 'one SELECT'],
  ['SELECT sum(v) FROM web', 'adds up all time'],
  ['SELECT v FROM web WHERE now() - 1m < time', 'uses now()'],
])('%s is not asked of the past', (query, message) => {
  expect(() => rangeQuery(query, 15)).toThrow(message);
});

test('only a plain average is turned into a sum', () => {
  const queries = ['100 * avg(rate(x[1m]))', 'avg(a) / avg(b)', '1 - avg(idle)', 'avg_over_time(x[1m])'];
  expect(queries.map(totalOf)).toEqual(['100 * sum(rate(x[1m]))', undefined, undefined, undefined]);
});
