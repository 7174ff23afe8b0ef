import fc from 'fast-check';
import { expect, test } from 'vitest';
import { GRAPHITE } from '../../src/ingest/formats/graphite.js';
import { parseJson } from '../../src/ingest/formats/json.js';
import { parseOtlp } from '../../src/ingest/formats/otlp.js';
import { parseRemoteWrite } from '../../src/ingest/formats/remote-write.js';
import { parseListed } from '../../src/ingest/formats/reported.js';
import { StatsdBuckets } from '../../src/ingest/formats/statsd.js';
import { atOnce } from '../../src/ingest/formats/steps.js';
import { Directory } from '../../src/ingest/matching/directory.js';
import { readRecording } from '../../src/simulate/recording.js';
import { shop, specOf } from '../support/documents.js';
import { openIntake, WEB } from '../support/intake.js';
import { writeRequest } from '../support/remote-write.js';

const SENDER = { tenant: 't' };
const PLACE = { deployment: 'shop', node: 'web' };
const from = (host, rest = 'value=1') => `cpu,deployment=shop,node=web${host && `,host=${host}`} ${rest}`;
const RATE = { policy: { statistic: 'averageThroughput' } };

const FORMATS = {
  'line protocol': ({ write }, host) => write(from(host)),
  Graphite: ({ intake }, host) =>
    intake.pushLines(SENDER, GRAPHITE, Buffer.from(`cpu;deployment=shop;node=web;host=${host} 1\n`)),
  JSON: ({ intake }, host) =>
    intake.push(SENDER, parseJson, Buffer.from(JSON.stringify({ ...PLACE, host, metric: 'cpu', value: 1 }))),
  'remote write': ({ intake, clock }, host) =>
    intake.push(SENDER, parseRemoteWrite, writeRequest([{ __name__: 'cpu', ...PLACE, host }, [clock.now(), 1]])),
  OTLP({ intake }, host) {
    const attributes = Object.entries({ ...PLACE, 'host.name': host }).map(([key, stringValue]) => ({
      key,
      value: { stringValue },
    }));
    const metrics = [{ name: 'cpu', gauge: { dataPoints: [{ asInt: 1 }] } }];
    const request = { resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ metrics }] }] };
    return intake.push(SENDER, parseOtlp, { request, part: 'points' });
  },
  StatsD({ intake }, host) {
    const buckets = new StatsdBuckets();
    atOnce(buckets.take(`cpu:1|g|#deployment:shop,node:web,host:${host}`, 0));
    return intake.push(SENDER, parseListed, buckets.flush(0));
  },
};

test.each(Object.entries(FORMATS))(
  '%s: a stranger is the node only until an instance reports, and then never',
  async (_, send) => {
    const opened = openIntake();
    for (const host of ['canary', 'canary', 'web_1', 'canary']) await send(opened, host);
    expect(opened.samples.map(({ instance }) => instance)).toEqual([undefined, undefined, 'web_1']);
    opened.deploy({});
    for (let minutes = 0; minutes < 60; minutes += 5) {
      await opened.clock.advance(300);
      expect(await send(opened, 'canary')).toMatchObject({ accepted: 0, unmatched: 1 });
    }
  },
);

test.each(['web_2', 'WEB_7.example.com', 'web_2:9100', 'alpha', '10.0.0.2', 'Beta'])(
  'the removed instance %s is no lone sender, though nothing else reports',
  async (host) => {
    const { deploy, write } = openIntake({ node: { hosts: { alpha: 'web_2' } } });
    deploy({ web_2: { ip: '10.0.0.2', host: 'beta' } });
    deploy({});
    expect((await write(from(host))).unmatched_lines[0].message).toContain(
      'names an instance that "web" does not have',
    );
    expect(await write(from('web_20x'))).toMatchObject({ accepted: 1 });
  },
);

test('a host that replaces the lone sender takes over within three intervals', async () => {
  for (const interval of [2, 10, 60]) {
    const { clock, write } = openIntake();
    const accepted = [];
    for (const host of 'aaabbbbb') {
      accepted.push((await write(from(host))).accepted);
      await clock.advance(interval);
    }
    expect(accepted.join('')).toMatch(/^1110{1,2}1+$/);
  }
});

test.each(Object.entries(FORMATS))(
  '%s: the value of a replaced sender is not added to that of the next',
  async (_, send) => {
    const opened = openIntake();
    for (const host of ['job-a', 'job-b', 'job-c']) {
      await send(opened, host);
      await opened.clock.advance(60);
    }
    expect(opened.samples.map(({ value }) => value)).toEqual([1, 1, 1]);
  },
);

test('of strangers that report side by side, at any pace and phase, none is taken after its second round', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 300 }),
      fc.array(fc.double({ min: 0, max: 1, noNaN: true }), { minLength: 2, maxLength: 20 }),
      async (interval, phases) => {
        const { clock, write } = openIntake();
        const began = clock.now();
        for (const round of [0, 1, 2, 3])
          for (const [host, phase] of phases.sort((a, b) => a - b).entries()) {
            await clock.advance(began + (round + phase) * interval - clock.now());
            const { accepted } = await write(from(`h${host}`));
            if (round > 1) expect(accepted).toBe(0);
          }
      },
    ),
    { seed: 4, numRuns: 40 },
  );
});

test('an endless stream of new hosts is never taken for a lone sender', async () => {
  const { clock, samples, write } = openIntake();
  for (let second = 0; second < 300; second++) {
    await write(...[...'abcdefghijklmnopqrst'].map((letter) => from(letter + second)));
    await clock.advance(1);
  }
  expect(samples).toEqual([]);
});

test('a stranger joins no samples that name the node alone, even once their line is known', async () => {
  const { clock, write } = openIntake();
  for (let round = 0; round < 20; round++) {
    await write(from(''));
    await clock.advance(10);
    expect(await write(from('canary'))).toMatchObject({ accepted: 0 });
  }
});

test("under a count driver, a host is a lone sender of a metric that is read as the node's", async () => {
  const driver = { type: 'webhook', url: 'http://127.0.0.1/' };
  const { samples, write } = openIntake({ node: { driver }, policy: { scope: 'node' } });
  await write(from('broker'), from('pod-1').replace('cpu', 'memory'));
  expect(Object.fromEntries(samples.map(({ metric, instance }) => [metric, instance ?? '_']))).toEqual({
    cpu: '_',
    memory: 'pod-1',
  });
});

test('a stranger is known where a mapped instance label is absent', async () => {
  const { write } = openIntake({ labels: { node: 'app', instance: 'pod' } });
  const line = (tag) => `cpu,deployment=shop,app=web,${tag} value=1`;
  expect(await write(line('host=canary'), line('pod=web_1'))).toMatchObject({ accepted: 1, unmatched: 1 });
});

test('a replica learns from the others that the instances report', async () => {
  const [one, other] = [openIntake(), openIntake()];
  one.intake.surroundings.tell = (news) => other.intake.hear(news);
  other.intake.surroundings.tell = (news) => one.intake.hear(news);
  await one.write(from('web_1'));
  expect(await other.write(from('canary'))).toMatchObject({ unmatched: 1 });
  expect(one.intake.warningsOf(WEB)).toEqual([expect.stringContaining('"canary"')]);
});

test('a recording is matched and added up as by a server', () => {
  const read = (document, ...lines) => readRecording(specOf(shop(document)), lines.join('\n'));
  const at = (host, value, second) => from(host, `value=${value} ${1_700_000_000 + second}`);
  expect(read({}, at('canary', 5, 0), at('web_1', 60, 10))).toMatchObject({
    unmatched: 1,
    samples: [{ instance: 'web_1' }],
  });
  expect(read({}, at('broker', 5, 0))).toMatchObject({ unmatched: 0, samples: [{ instance: undefined }] });
  const counters = [at('web_1,code=200', 10, 0), at('web_1,code=200', 20, 10), at('web_1,code=500', 1e6, 10)];
  expect(read(RATE, ...counters).samples.map(({ value }) => value)).toEqual([10, 20]);
});

test('tagged lines are added up where a policy reads a rate, and so is a counter of no known type', async () => {
  const { intake, clock, samples, write } = openIntake(RATE);
  for (const [ok, failed] of [
    [1e6, 500],
    [1e6 + 10, 510],
    [3, 520],
  ]) {
    await write(from('web_1,code=200', `value=${ok}`), from('web_1,code=500', `value=${failed}`));
    const series = [ok, failed].map((value, code) => [
      { __name__: 'cpu', ...PLACE, host: 'web_2', code: `${code}` },
      [clock.now(), value],
    ]);
    await intake.push(SENDER, parseRemoteWrite, writeRequest(...series));
    await clock.advance(10);
  }
  for (const instance of ['web_1', 'web_2'])
    expect(samples.filter((sample) => sample.instance === instance).map(({ value }) => value - 1_000_500)).toEqual([
      Number.NaN,
      0,
      20,
      33,
    ]);
});

test('names that follow change after change mean what names read afresh do', () => {
  const spec = specOf(shop({ node: { hosts: { alpha: 'web_2' } } }));
  const instance = fc.record({
    node: fc.constant('web'),
    instance: fc.constantFrom('web_1', 'web_2', 'web_3'),
    properties: fc.record(
      { ip: fc.constantFrom('127.0.0.1', '10.0.0.1'), port: fc.constantFrom(1, 2), host: fc.constant('alpha') },
      { requiredKeys: [] },
    ),
  });
  const meanings = (directory) =>
    ['web_1', 'web_2', 'alpha', '10.0.0.1', '127.0.0.1:1', 'localhost:2'].flatMap((name) =>
      [
        [['host', name]],
        [
          ['deployment', 'shop'],
          ['instance', name],
        ],
      ].map((labels) => directory.match({ kind: 'labels', metric: 'm', labels: new Map(labels) }).instance),
    );
  fc.assert(
    fc.property(fc.array(fc.uniqueArray(instance, { selector: (each) => each.instance, maxLength: 3 })), (fleets) => {
      const followed = new Directory();
      for (const fleet of fleets) {
        const fresh = new Directory();
        for (const directory of [followed, fresh]) atOnce(directory.follow(spec, fleet));
        expect(meanings(followed)).toEqual(meanings(fresh));
      }
    }),
    { seed: 6, numRuns: 100 },
  );
});

test('large changes take turns, and end in their order', async () => {
  const { deploy, write } = openIntake();
  deploy(Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`web_${index + 1}`, {}])));
  await deploy({ web_5000: {} }).followed;
  expect(await write(from('web_4999'), from('web_5000'))).toMatchObject({
    accepted: 1,
    unmatched_lines: [{ line: 1 }],
  });
});

test('once a sender is alone again, nothing more is said of several', async () => {
  const { intake, clock, write } = openIntake();
  const said = () => [
    ...intake.warningsOf(WEB),
    ...intake.ledger.report('t').unmatched_examples.map(({ cause }) => cause),
  ];
  const run = async (rounds, ...hosts) => {
    for (let round = 0; round < rounds; round++) {
      await write(...hosts.map((host) => from(host)));
      await clock.advance(10);
    }
  };
  await run(3, 'broker', 'other');
  expect(said()).toEqual(Array(3).fill(expect.stringContaining('several senders')));
  await run(4, 'broker');
  expect(intake.warningsOf(WEB)).toEqual([]);
  await run(6, 'broker');
  expect(said()).toEqual([]);
});

test.each(['shop.web.cpu', 'shop.web.web_1.cpu', 'cpu;deployment=shop;node=web'])(
  'tagged Graphite counters at %s add their increases',
  async (name) => {
    const opened = openIntake(RATE);
    for (let step = 0; step < 3; step++) {
      const lines = [200, 404, 500].map((code) => `${name};code=${code} ${code + 100 * step} ${opened.clock.now()}\n`);
      await opened.intake.pushLines(SENDER, GRAPHITE, Buffer.from(lines.join('')));
      await opened.clock.advance(2);
    }
    const totals = opened.samples.map(({ value }) => value).filter(Number.isFinite);
    expect([totals.length, totals[2] - totals[1], totals[1] - totals[0]]).toEqual([3, 300, 300]);
  },
);

test("a policy that reads a metric as it stands stops only its own node's tagged lines from being added up", async () => {
  const level = { type: 'threshold', metric: 'cpu', high: { above: 80 } };
  const none = { driver: { type: 'none' } };
  const { samples, write, intake } = openIntake({
    nodes: { web: none, db: none },
    groups: {
      counted: { members: ['web'], policies: { rate: { ...level, ...RATE.policy }, level } },
      gauged: { members: ['db'], policies: { level } },
    },
  });
  for (const node of ['web', 'db'])
    await write(...[200, 500].map((code) => `cpu,deployment=shop,node=${node},code=${code} value=${code}`));
  const latest = (node) => samples.findLast((sample) => sample.node === node).value;
  expect([latest('web'), latest('db')]).toEqual([700, 500]);
  expect(['web', 'db'].map((node) => intake.warningsOf({ ...WEB, node }).length)).toEqual([0, 1]);
});

test("in remote write too, each node's own policies say whether a metric is a counter or a gauge", async () => {
  const level = { type: 'threshold', metric: 'jobs_total', high: { above: 80 } };
  const none = { driver: { type: 'none' } };
  const { samples, intake, clock } = openIntake({
    nodes: { web: none, db: none },
    groups: {
      counted: { members: ['web'], policies: { rate: { ...level, ...RATE.policy } } },
      gauged: { members: ['db'], policies: { level } },
    },
  });
  for (const value of [100, 10]) {
    const series = ['web', 'db'].flatMap((node) =>
      [value, 5].map((each, code) => [
        { __name__: 'jobs_total', ...PLACE, node, code: `${code}` },
        [clock.now(), each],
      ]),
    );
    await intake.push(SENDER, parseRemoteWrite, writeRequest(...series));
    await clock.advance(10);
  }
  expect(['web', 'db'].map((node) => samples.findLast((sample) => sample.node === node).value)).toEqual([115, 15]);
});

test.each(['instance', 'host'])("one instance's ports in the tag %s are separate series", async (tag) => {
  const node = { hosts: { alpha: 'web_1' } };
  const [rate, level] = [openIntake({ ...RATE, node }), openIntake({ node })];
  for (const { write } of [rate, level])
    await write(...[9001, 9002].map((port) => `cpu,deployment=shop,${tag}=alpha:${port} value=${port}`));
  expect(rate.samples.at(-1)).toMatchObject({ instance: 'web_1', value: 18_003 });
  expect(level.intake.warningsOf(WEB)).toEqual([expect.stringContaining('alpha:9002')]);
});

test('the warning of mixed series lasts for as long as both come', async () => {
  const { write, clock, intake } = openIntake();
  const warnings = [];
  for (const codes of [[200, 500], [200, 500], [200]]) {
    await write(...codes.map((code) => from(`web_1,code=${code}`)));
    warnings.push(intake.warningsOf(WEB).length);
    await clock.advance(600);
  }
  expect(warnings).toEqual([1, 1, 0]);
});
