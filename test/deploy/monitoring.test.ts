import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { PASSWORD } from '../support/api.js';
import { needs, ROOT, startTarget, until } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { findInflux, influxQuery, startInflux } from '../support/influx.js';
import { findPrometheus, findPromtool, startPrometheus } from '../support/prometheus.js';
import { startTestServer } from '../support/server.js';
import { textOf, yamlOf } from './files.js';

const dashboards = readdirSync(join(ROOT, 'grafana/dashboards')).map((file) =>
  JSON.parse(textOf(`grafana/dashboards/${file}`)),
);
const variables = dashboards.flatMap(({ templating }) => templating?.list ?? []);
const annotations = dashboards.flatMap(({ annotations }) => annotations?.list ?? []);
const panels = dashboards.flatMap(({ panels }) => panels);
const alerts = yamlOf('prometheus/alerts.yml').groups.flatMap(({ rules }) => rules);

/** Fills in variables as Grafana does. */
function interpolate(query: string, chosen: Record<string, string[]>) {
  const builtIn = { timeFilter: 'time >= now() - 6h and time <= now()', __interval: '10s', __rate_interval: '1m' };
  return query.replace(/\$\{(\w+):regex\}|\$(\w+)/g, (_found, asRegex, plain) => {
    if (plain) return builtIn[plain] ?? chosen[plain].join('|');
    const escaped = chosen[asRegex].map((value) => value.replace(/[\\^$*+?.()|[\]{}/]/g, '\\$&'));
    return escaped.length === 1 ? escaped[0] : `(${escaped.join('|')})`;
  });
}

test.for([
  ['check', 'config', '--syntax-only', 'prometheus.yml'],
  ['check', 'rules', '--lint-fatal', 'alerts.yml'],
  ['test', 'rules', 'alerts.test.yml'],
])('promtool %s %s', (args, context) => {
  needs(context, 'promtool', findPromtool());
  const { status, stdout, stderr } = spawnSync(findPromtool(), args, { cwd: join(ROOT, 'prometheus') });
  expect(status, `${stdout}${stderr}`).toBe(0);
});

test('each alert is seen to fire in the tests of the rules', () => {
  const fired = yamlOf('prometheus/alerts.test.yml')
    .tests.flatMap(({ alert_rule_test }) => alert_rule_test)
    .filter(({ exp_alerts }) => exp_alerts);
  expect(new Set(fired.map(({ alertname }) => alertname))).toEqual(new Set(alerts.map(({ alert }) => alert)));
});

test('the dashboards use the data sources that are provisioned', () => {
  const provisioned = yamlOf('grafana/provisioning/datasources/tidemark.yml').datasources;
  const named = (sources) => new Set(sources.map(({ type, uid }) => `${type} ${uid}`));
  expect(named([...variables, ...annotations, ...panels].map(({ datasource }) => datasource))).toEqual(
    named(provisioned),
  );
});

test('every variable, annotation, panel and alert gets data from a real Tidemark', async (context) => {
  needs(context, 'influxd', findInflux());
  needs(context, 'prometheus', findPrometheus());
  const influx = await startInflux();
  onTestFinished(influx.dispose);
  const server = await startTestServer({ influx_url: influx.url, influx_database: 'tidemark' });
  await server.ok('PUT', '/users', { username: 'monitor', password: PASSWORD, role: 'monitor' });
  const prometheus = await startPrometheus(server.url, PASSWORD);
  onTestFinished(prometheus.dispose);

  // This is no Jolokia, so its polls fail, which one panel needs.
  const jmx = { url: (await startTarget(() => 500)).url, interval: 1, metrics: { heap: ['a:b=c', 'Used'] } };
  const document = shop({ node: { jmx } });
  const policies = {
    steady: { type: 'target', metric: 'cpu', target: 50, window: 4 },
    ahead: { type: 'adaptive', metric: 'cpu', capacity: 70 },
  };
  await server.apply({
    ...document,
    groups: { ...document.groups, trial: { members: ['web'], dry_run: true, policies } },
  });
  await server.run(12, { web_1: 90, web_2: 90 });
  // A rate needs a scrape before the change and one after it.
  await until(async () => (await prometheus.values('tidemark_actions_total > 0')).length, 'a first scrape');
  await server.run(20, { web_1: 5, web_2: 5, web_3: 5, web_4: 5, web_5: 5 });
  await server.ok('GET', '/metrics?deployment_id=shop');

  const chosen = {};
  const rowsOf = async (query) =>
    (await influxQuery(influx.url, interpolate(query, chosen), 'tidemark')).flatMap(({ columns, values }) =>
      values.map((row) => Object.fromEntries(columns.map((column, index) => [column, row[index]]))),
    );
  for (const { name, query, regex = '/.+/' } of variables) {
    const matches = (await rowsOf(query)).map(({ value }) => new RegExp(regex.slice(1, -1)).exec(value));
    chosen[name] = [...new Set(matches.filter(Boolean).map((match) => match[1] ?? match[0]))];
  }
  expect(chosen).toEqual({
    tenant: ['default_tenant'],
    deployment: ['shop'],
    node: ['web'],
    policy: ['scaling.cpu'],
    sizing: ['trial.ahead', 'trial.steady'],
    metric: ['cpu'],
  });

  const marked = [];
  for (const { name, target } of annotations) {
    const rows = await rowsOf(target.query);
    expect(rows[0]?.[target.textColumn], name).toBe('web');
    marked.push(...rows.map(({ value }) => value));
  }
  expect(marked.sort()).toEqual((await server.actions()).map(([from, to]) => to - from).sort());

  const drawn = {};
  for (const { title, datasource, targets } of panels) {
    for (const { query, expr, refId } of targets) {
      const numbers = async () =>
        datasource.type === 'prometheus'
          ? prometheus.values(interpolate(expr, chosen))
          : (await rowsOf(query)).map((row) => Object.values(row)[1]).filter((value) => value !== null);
      await until(async () => (await numbers()).length, `data for ${refId} of "${title}"`, 10);
      drawn[`${title} ${refId}`] = [...new Set(await numbers())];
    }
  }
  expect(drawn).toMatchObject({
    'Policy $policy A': expect.arrayContaining([5]),
    'Policy $policy B': [80],
    'Policy $policy C': [20],
    'Partitions evaluated A': [64],
  });
  const { targets } = panels.find(({ repeat }) => repeat === 'sizing');
  const lastOf = async (policy, { query }) => {
    chosen.sizing = [policy];
    return (await rowsOf(query)).map((row) => Object.values(row)[1]).findLast((value) => value !== null);
  };
  // One instance is left, and it reports 5.
  expect([await lastOf('trial.steady', targets[0]), await lastOf('trial.steady', targets[1])]).toEqual([5, 50]);
  expect(await lastOf('trial.ahead', targets[1])).toBe(70);

  // Else the first of them to fail would be no increase.
  for (const series of ['executions_total{workflow="heal",status="failed"}', 'poll_failures_total{source="query"}'])
    expect(await prometheus.values(`tidemark_${series}`)).toContain(0);

  // promtool's series are made up, so a renamed metric or label would pass there.
  for (const { alert, expr } of alerts) {
    const [selector] = /\b(?:tidemark_\w+|up)(?:\{.*?\})?/.exec(expr);
    expect(await prometheus.values(selector), alert).not.toEqual([]);
  }
});
