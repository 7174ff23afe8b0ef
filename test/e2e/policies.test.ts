import { expect, test } from 'vitest';
import { readRecording, replay } from '../../src/index.js';
import { CPU, shop, specOf } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const ADAPTIVE = { type: 'adaptive', metric: 'load', capacity: 10 };
const node = { instances: { initial: 2, min: 1, max: 30 } };

test('a live run and its replay agree', async () => {
  const server = await startTestServer();
  const policies = {
    cpu: { ...CPU, scope: 'node', high: { above: 80, steps: [{ above: 95, add: 3 }] } },
    queue: { type: 'target', metric: 'queue', target: 10, window: 3, in: { stability: 5, limit: 2, per: 4 } },
  };
  const document = shop({ node, policies, group: { cooldown: { after_out: 3, after_in: 0 } } });
  document.nodes.api = document.nodes.web;
  document.groups.learning = { members: ['api'], cooldown: 2, policies: { ADAPTIVE } };
  await server.apply(document);
  const samples = [];
  for (let second = 0; second < 50; second++) {
    const values = {
      cpu: second > 5 && second < 14 ? 99 : 5,
      queue: second > 15 && second < 24 ? 130 : 10,
      load: 10 + 2 * second,
    };
    // Each is pushed within the second before the evaluation at its own time.
    const time = server.clock.now() + 1;
    const batch = Object.entries(values).map(([metric, value]) => ({
      deployment: 'shop',
      node: metric === 'load' ? 'api' : 'web',
      metric,
      value,
      time,
    }));
    samples.push(...batch);
    await server.ok('POST', '/metrics', batch);
    await server.tick();
    await server.idle();
  }
  const spec = specOf(document);
  const replayed = replay(spec, readRecording(spec, JSON.stringify(samples)));
  const live = await server.list('decisions', 'action=scale_out&action=scale_in');
  const lines = (actions) => actions.map((action) => action.join(' ')).sort();
  expect(
    lines(
      live.map(({ time, node_id, from, to, reasons }) => [
        Date.parse(time) / 1000,
        node_id,
        from,
        to,
        reasons[0].message,
      ]),
    ),
  ).toEqual(
    lines(replayed.map(({ time, node: name, from, to, reasons }) => [time, name, from, to, reasons[0].message])),
  );
  expect(new Set(replayed.map(({ node: name, from, to }) => `${name} ${to > from}`))).toEqual(
    new Set(['web true', 'web false', 'api true']),
  );
});

test('an adaptive policy keeps what it learned across an edit and a restart, and explains itself', async () => {
  const server = await startTestServer();
  const night = { type: 'schedule', timezone: 'UTC', start: '0 3 1 1 *', duration: '1h', min: 9 };
  const apply = (keys) => server.apply(shop({ node, policies: { p: { ...ADAPTIVE, ...keys }, night } }));
  const outlookAfter = async (seconds, metric = 'load') => {
    for (let passed = 0; passed < seconds; passed += 5) {
      await server.push({ _: { [metric]: 50 } });
      await server.clock.advance(4);
      await server.tick();
      await server.idle();
    }
    return (await server.explain()).policies[0].forecast;
  };
  await apply({});
  const first = await outlookAfter(90);
  expect(first).toMatchObject({ load: 50, capacity: 10, boot_measured: true });
  const { summary, count, schedules } = await server.explain();
  expect([count, schedules[0].windows[1].start]).toEqual([7, '2028-01-01T03:00:00.000Z']);
  expect(summary).toMatch(
    /load is 50; the forecast.* is 50, which with headroom of 15 needs 7 instances of 10\. .*at least 9 from 2027-01-01 03:00 UTC/,
  );

  await apply({ capacity: 5 });
  await server.restart();
  expect((await outlookAfter(30)).learned).toBeGreaterThan(first.learned);
  await apply({ metric: 'other' });
  expect((await outlookAfter(30, 'other')).learned).toBeLessThan(first.learned);
});

test('a new adaptive policy learns from history once, and tells of a budget that costs too much', async () => {
  const server = await startTestServer();
  await server.apply(shop({ node, policies: null }));
  const now = server.clock.now();
  // Two days of two instances, with ten minutes of twenty times the load.
  const samples = Array.from({ length: 2 * 576 }, (_, index) => {
    const ago = 1 + (index >> 1);
    const sample = { deployment: 'shop', node: 'web', instance: `web_${1 + (index % 2)}`, metric: 'load' };
    return { ...sample, time: now - 300 * ago, value: ago === 200 || ago === 201 ? 100 : 5 };
  });
  expect(await server.ok('POST', '/metrics', samples)).toMatchObject({ accepted: samples.length });
  const explainWith = async (keys) => {
    await server.apply(shop({ node, policies: { p: { ...ADAPTIVE, ...keys } } }));
    for (let second = 0; second < 17; second++) await server.run(1, { web_1: { load: 5 }, web_2: { load: 5 } });
    return server.explain();
  };
  const first = await explainWith({});
  const { learned_from_history, over_budget } = first.policies[0].forecast;
  expect(Math.abs(learned_from_history - 2 * 86_400)).toBeLessThan(60);
  expect(over_budget).toMatchObject({ budget: 0.001, unserved: expect.closeTo(0.02, 2) });
  expect(first.summary).toMatch(/keeping it would take [\d.]+ more instances/);
  expect(await server.eventTypes()).toContain('over_budget');

  await server.restart();
  const { forecast } = (await explainWith({ timezone: 'Asia/Tokyo' })).policies[0];
  expect(forecast.learned_from_history).toBe(learned_from_history);
  expect(forecast.learned - learned_from_history).toBeLessThan(120);
});
