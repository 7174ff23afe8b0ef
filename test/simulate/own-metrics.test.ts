import { expect, test } from 'vitest';
import { importScalers, readHpa, readHpaFor } from '../../src/import/convert.js';
import { backtest } from '../../src/simulate/backtest.js';
import { liveRules, loopSpec } from '../../src/simulate/backtest-spec.js';
import { doubtsOf } from '../../src/simulate/metrics/infer.js';
import { parseMeaning } from '../../src/simulate/metrics/mapping.js';
import { reportPage } from '../../src/simulate/report/page.js';
import { tune } from '../../src/simulate/tune/tune.js';
import { CPU, shop, specOf } from '../support/documents.js';

/** Steps from a load for 4 instances at 50% to one for 20, and back. */
const WORKLOAD = {
  start: 1_700_000_000,
  tick: 15,
  capacity: 10,
  boot: 45,
  load: Float64Array.from({ length: 300 }, (_, index) => (index >= 40 && index < 140 ? 100 : 20)),
};
const instances = { initial: 4, min: 1, max: 40 };
const target = (metric, more = {}) => ({ type: 'target', metric, target: 5, ...more });
const threshold = (metric, more = {}) => ({ ...CPU, window: 30, metric, ...more });
const querying = (query) => ({
  queries: { m: { prometheus: 'http://127.0.0.1:9', query, token: { get_secret: 'k' } } },
});
const meanings = (stated) => new Map(Object.entries(stated).map(([name, text]) => [name, parseMeaning(text)]));
const documentOf = (policies, node = {}) => shop({ node: { instances, ...node }, policies: { ...policies } });

function run(policies, { node, stated = {}, ...options } = {}) {
  return backtest(specOf(documentOf(policies, node)), 'web', WORKLOAD, { metrics: meanings(stated), ...options });
}

const counts = (...args) => [...run(...args).supplies.policy.instances];

test.each([
  [target('load'), target('rps')],
  [target('load'), target('m'), querying('sum(rate(requests_total[5m]))')],
  [threshold('cpu'), threshold('cpu'), { queries: { cpu: querying('avg(x)').queries.m } }],
  [threshold('cpu'), threshold('CPUUtilization')],
  [target('cpu', { target: 50 }), target('system.cpu.utilization', { target: 0.5 })],
  [target('requests', { time_statistic: 'throughput' }), target('Total Count', { time_statistic: 'throughput' })],
  [
    { type: 'adaptive', metric: 'load', capacity: 10 },
    { type: 'adaptive', metric: 'users', capacity: 10 },
  ],
])('a metric of any name runs as the standard one does: %#', (standard, own, node = {}) => {
  const expected = counts([standard]);
  expect(Math.max(...expected)).toBeGreaterThan(10);
  expect(counts([own], { node })).toEqual(expected);
});

test.each([
  ['each', 'instance', target('connections', { scope: 'instance' })],
  ['each', 'instance', target('requests')],
  ['each', 'node', target('m', { aggregate: 'average' }), querying('x')],
  ['percent', 'node', target('cpu', { scope: 'node', aggregate: 'average', target: 50 })],
  ['percent', 'instance', target('used', { time_statistic: 'cpuPercentage', target: 50 })],
  ['total', 'node', target('served', { scope: 'node', time_statistic: 'throughput' })],
])('taken for %s of the %s, it settles at the target: %#', (kind, scope, policy, node = {}) => {
  const { summary, supplies } = run([policy], { node });
  expect(summary.metrics).toMatchObject([{ kind, scope, assumed: true }]);
  expect([139, 299].map((index) => supplies.policy.instances[index])).toEqual([expect.toBeOneOf([19, 20, 21, 22]), 4]);
});

test.each([
  ['avg(rate(x[1m]))', 'each'],
  ['sum(rate(x[1m])) / count(up)', 'each'],
  ['sum(avg_over_time(x[1m]))', 'total'],
])('the query %s is taken for %s', (query, kind) => {
  expect(run([threshold('m')], { node: querying(query) }).summary.metrics[0].kind).toBe(kind);
});

const guarded = threshold('cpu', { high: { above: 80, when: { metric: 'db_cpu', below: 80 } } });

test.each([
  [[threshold('latency_ms')], /scaling.0 reads "latency_ms".*--metric latency_ms=KIND/],
  [[threshold('http_5xx_rate', { scope: 'node' }), target('cpu')], /--metric http_5xx_rate=KIND/],
  [[target('cpu_millicores')], /how many cores/],
  [[target('container_cpu_usage_seconds_total', { time_statistic: 'throughput' })], /how many cores/],
  [[guarded], /the guard scaling.0.high.when reads "db_cpu".*--metric db_cpu=KIND/],
  [[target('rps'), target('sockets')], /"rps".*"sockets", and the trace can be only one/],
  [[target('rps', { scope: 'instance' })], /so it is not the node's total/, { rps: 'total' }],
  [[target('rps')], /names "rsp", which nothing/, { rsp: 'total' }],
  [[target('rps')], /nothing is left to test/, { rps: 'ignore' }],
])('what cannot be known is refused: %#', (policies, message, stated = {}) => {
  expect(() => run(policies, { stated })).toThrow(message);
});

test("a guard on its policy's metric reads what the policy does", () => {
  const policy = threshold('sockets', {
    high: { above: 8, when: { metric: 'sockets', below: 99 } },
    low: { below: 2 },
  });
  const { summary } = run([policy]);
  expect(summary.metrics).toMatchObject([{ scope: 'instance', kind: 'each' }]);
  expect(summary.policy.peak_instances).toBeGreaterThan(10);
});

test('a metric can be held, scaled or ignored', () => {
  const unguarded = counts([threshold('cpu')]);
  expect(counts([guarded], { stated: { db_cpu: 'ignore' } })).toEqual(unguarded);
  expect(Math.max(...counts([guarded], { stated: { db_cpu: '90' } }))).toBe(4);
  expect(Math.max(...counts([guarded], { stated: { db_cpu: '10' } }))).toBeGreaterThan(10);
  expect(counts([threshold('cpu'), target('memory')], { stated: { memory: 'ignore' } })).toEqual(unguarded);
  expect(counts([target('rps'), target('sockets')], { stated: { rps: 'total', sockets: 'total:1.5' } })[139]).toBe(30);
});

test('a target in another unit, and a heal policy, are warned of', () => {
  const spec = specOf(documentOf([target('per_minute', { target: 300 }), { type: 'heal', metric: 'beat' }]));
  const { metrics, warnings } = loopSpec(spec, 'web');
  expect(warnings).toEqual([expect.stringContaining('scaling.1 is left out')]);
  expect(doubtsOf(metrics, liveRules(spec, 'web'), 10)).toEqual([expect.stringContaining('per_minute=total:FACTOR')]);
  expect(doubtsOf(metrics, liveRules(spec, 'web'), 600)).toEqual([]);
});

test('tune takes the same metrics, and leaves an ignored policy as it is', () => {
  const options = { maxUnserved: 0.2, train: 0.7, skip: 0, runs: 8, seed: 1 };
  const changes = (policies, metrics?) => tune(documentOf(policies), 'web', WORKLOAD, { ...options, metrics }).changes;
  const expected = changes([target('load')]);
  expect(expected).not.toEqual([]);
  expect(changes([target('rps'), target('memory')], meanings({ memory: 'ignore' }))).toEqual(expected);
});

test('tune keeps a target of CPU within reach, though on a flat trace never to scale out is cheapest', () => {
  const flat = { ...WORKLOAD, load: WORKLOAD.load.map(() => 39) };
  const options = { maxUnserved: 0.001, train: 0.7, skip: 0, runs: 20, seed: 1 };
  const { document } = tune(documentOf([target('cpu', { target: 60 })]), 'web', flat, options);
  const { target: level, tolerance = '10%' } = document.groups.scaling.policies[0];
  expect(level).toBeGreaterThan(60);
  expect(level * (1 + Number.parseFloat(tolerance) / 100)).toBeLessThan(100);
});

test('doubts about the load reach the summary and the page, as text', () => {
  const result = backtest(specOf(documentOf([target('load')])), 'web', { ...WORKLOAD, warnings: ['<b> is down'] });
  expect(result.summary.warnings).toEqual(['<b> is down']);
  expect(reportPage(result)).toMatch(/class="warning">&\S+b&\S+ is down/);
});

const resource = (name, averageUtilization) => ({
  type: 'Resource',
  resource: { name, target: { type: 'Utilization', averageUtilization } },
});
const custom = (type, goal) => ({ type, [type.toLowerCase()]: { metric: { name: 'rps' }, target: goal } });

function manifest(spec = {}, name = 'web') {
  return JSON.stringify({
    apiVersion: 'autoscaling/v2',
    kind: 'HorizontalPodAutoscaler',
    metadata: { name: `${name}-hpa` },
    spec: { scaleTargetRef: { kind: 'Deployment', name }, maxReplicas: 40, metrics: [resource('cpu', 50)], ...spec },
  });
}

const against = (spec) => run([target('load')], { hpa: readHpa(manifest(spec)) });
const baseline = (spec) => [...against(spec).supplies.hpa.instances];

test('a converted HPA runs, and ends where the HPA does', () => {
  const { document } = importScalers([{ file: 'hpa.yaml', text: manifest({ minReplicas: 4 }) }]);
  const { policy, hpa } = backtest(specOf(document), 'web', WORKLOAD, { hpa: readHpa(manifest()) }).supplies;
  for (const { instances } of [policy, hpa])
    expect([instances[139], instances[299]]).toEqual([expect.toBeOneOf([19, 20, 21, 22]), 4]);
});

test("a manifest's targets and bounds hold", () => {
  expect(baseline()).toEqual([...run([target('load')], { hpaTarget: 50 }).supplies.hpa.instances]);
  for (const metric of [custom('Pods', { averageValue: '4000m' }), custom('External', { averageValue: 4 })]) {
    const { summary, supplies } = against({ metrics: [resource('cpu', 50), metric] });
    expect([summary.baselines.hpa.target, supplies.hpa.instances[139]]).toEqual([40, 25]);
  }
  const { summary, supplies } = against({ minReplicas: 6, maxReplicas: 9 });
  expect([Math.min(...supplies.hpa.instances), Math.max(...supplies.hpa.instances)]).toEqual([6, 9]);
  expect(summary.assumptions).toContain('The HPA keeps its own bounds of 6 to 9, and the node has 1 to 40');
  expect(baseline({ maxReplicas: 3 })[0]).toBe(3);
});

test("a manifest's behavior holds, in the sweep too", () => {
  const firstRise = (all) => all.findIndex((count) => count > 4);
  const firstFall = (all) => all.findIndex((count, index) => count < all[index - 1]);
  const usual = baseline();
  const waiting = { scaleUp: { stabilizationWindowSeconds: 120 }, scaleDown: { stabilizationWindowSeconds: 900 } };
  expect(firstRise(baseline({ behavior: waiting }))).toBe(firstRise(usual) + 7);
  expect(firstFall(baseline({ behavior: waiting }))).toBe(firstFall(usual) + 40);
  const policies = [
    { type: 'Pods', value: 2, periodSeconds: 60 },
    { type: 'Percent', value: 100, periodSeconds: 15 },
  ];
  const slow = baseline({ behavior: { scaleUp: { policies, selectPolicy: 'Min' } } });
  expect(slow.slice(40, 50)).toEqual([4, 6, 6, 6, 6, 8, 8, 8, 8, 10]);
  expect(baseline({ behavior: { scaleUp: { tolerance: '5' } } })[139]).toBe(4);
  const { summary, supplies } = against({ behavior: { scaleDown: { selectPolicy: 'Disabled' } } });
  expect(supplies.hpa.instances[299]).toBe(20);
  expect(summary.hpa_sweep[9].instance_hours).toBe(summary.baselines.hpa.instance_hours);
});

test('what a manifest has that is not modelled is said', () => {
  const { assumptions } = against({ metrics: [resource('memory', 80), resource('cpu', 50)] }).summary;
  expect(assumptions).toContainEqual(expect.stringContaining("The HPA's metric memory is left out"));
  expect(() => against({ metrics: [resource('memory', 80)] })).toThrow('the HPA reads only memory');
  const both = `${manifest({}, 'api')}\n---\nkind: Service\n---\n${manifest({ maxReplicas: 7, behaviour: { a: 1 } })}`;
  expect(readHpaFor(both, 'all.yaml', ['web'])).toMatchObject({
    settings: { max: 7 },
    warnings: [{ key: 'spec.behaviour', message: 'not modelled' }],
  });
  expect(() => readHpaFor(both, 'all.yaml', ['db'])).toThrow('or only one for db');
});
