// Stall cases: small requests on a large deployment, and large replies.
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import Sqlite from 'libsql';
import { API, BIG, blueprint, create, expect, grouped, install, lines, upload } from './stall-documents.mjs';

const JSON_TYPE = 'application/json';

const SUBJECTS = {
  /** Without instances, which would only make the preparation longer. */
  nodes: { usual: 200, limit: 10_000, make: (server, size) => install(server, grouped(size, { instances: 0 })) },
  instances: {
    usual: 2000,
    limit: 100_000,
    make: (server, size) => upload(server, blueprint(size / 100, 100)).then(() => create(server)),
  },
  /** Written straight into the database, since a server takes days to have so many. */
  events: {
    usual: 20_000,
    limit: 1_000_000,
    async make(server, size) {
      await install(server, grouped(1));
      const db = new Sqlite(join(server.home, 'data', 'state.db'));
      // In short transactions, so that the server's own writes get between them.
      for (let written = 0; written < size; written += 20_000) {
        await delay(120);
        db.exec(`pragma busy_timeout = 5000;
        with recursive counted(n) as (select 1 union all select n + 1 from counted where n < 20000)
        insert into events (tenant, deployment, time, kind, type, level, message)
        select tenant, deployment, created_at, 'cloudify_log', 'output', 'info', 'line ' || n || ' of what a script has written'
        from counted, deployments`);
      }
      db.close();
    },
  },
  points: {
    usual: 20_000,
    limit: 990_000,
    async make(server, size) {
      await install(server, grouped(1));
      const now = Date.now();
      for (let sent = 0; sent < size; sent += 10_000) {
        const line = (n) => `load,deployment=big,node=n0 value=${Math.random()} ${now - size + sent + n}`;
        await server.call('POST', '/write?precision=ms', lines(10_000, line));
      }
    },
  },
};

function on(unit, work) {
  const { make, ...sizes } = SUBJECTS[unit];
  return { unit, ...sizes, prepare: (server, size) => make(server, size).then(() => () => work(server, size)) };
}

async function get(server, ...paths) {
  for (const path of paths) await expect(server, 200, 'GET', path);
}

async function change(server, node = 'n1') {
  await expect(server, 200, 'POST', `${BIG}/nodes/${node}/pause`, '{}', JSON_TYPE);
  await get(server, `${BIG}/nodes/${node}/explain`);
}

async function changeFive(server) {
  for (let n = 0; n < 5; n++) await change(server, `n${n}`);
}

async function snapshot(server) {
  await expect(server, 201, 'PUT', `${API}/snapshots/s`, '{}', JSON_TYPE);
  await get(server, `${API}/snapshots/s/archive`);
  await expect(server, 200, 'POST', `${API}/snapshots/s/restore`, '{"force": true}', JSON_TYPE);
}

const remove = (server) => expect(server, 200, 'DELETE', `${BIG}?force=true`);

export const replyCases = {
  pause: { ...on('nodes', changeFive), lessIdle: true },
  scale: on('nodes', async (server) =>
    server.ended(JSON.parse(await expect(server, 200, 'PUT', `${BIG}/nodes/n1/instances`, '{"count": 2}', JSON_TYPE))),
  ),
  update: on('nodes', (server, size) =>
    expect(server, 200, 'PUT', BIG, grouped(size, { instances: 0 }).replace('above: 80', 'above: 70')),
  ),
  status: on('nodes', (server) =>
    get(
      server,
      `${BIG}/status`,
      `${BIG}/groups`,
      `${API}/overview`,
      `${API}/arriving-metrics`,
      '/metrics',
      `${API}/nodes?_size=10000`,
    ),
  ),
  'instances-pause': on('instances', (server) => change(server)),
  'instances-status': on('instances', (server) =>
    get(server, `${BIG}/status`, `${API}/node-instances?_size=10000`, `${API}/node-instances?_sort=-host_id`),
  ),
  'instances-snapshot': on('instances', snapshot),
  'instances-delete': on('instances', remove),
  'events-list': on('events', (server) =>
    get(server, `${API}/events?_size=10000`, `${API}/events?_search=absent`, `${API}/events?_sort=level&_offset=5000`),
  ),
  'events-snapshot': on('events', snapshot),
  'events-delete': on('events', remove),
  'repeated-times': {
    unit: 'samples',
    usual: 2000,
    limit: 100_000,
    async prepare(server, size) {
      const policies =
        '{p: {type: threshold, metric: load, statistic: averageOfPercentiles(95), window: 1h, high: {above: 9}}}';
      await install(server, grouped(1, { policies }));
      const now = Date.now();
      // Each time comes twice, and the second round goes backwards through a window that is full.
      const push = (timeOf) =>
        server.call(
          'POST',
          '/write?precision=ms',
          lines(size, (n) => `load,deployment=big,node=n0,instance=n0_1 value=${Math.random()} ${timeOf(n)}`),
        );
      await push((n) => now + Math.floor(n / 2));
      return () => push((n) => now + Math.floor((size - 1 - n) / 2)).then(() => get(server, `${BIG}/nodes/n0/explain`));
    },
  },
  history: on('points', (server) =>
    get(
      server,
      `${API}/metrics?deployment_id=big`,
      `${API}/metrics?deployment_id=big&step=60`,
      `${API}/arriving-metrics`,
    ),
  ),
};
