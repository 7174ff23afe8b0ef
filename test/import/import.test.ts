import { Command } from 'commander';
import fc from 'fast-check';
import { dump } from 'js-yaml';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { addConvertCommand } from '../../src/cli/commands/convert.js';
import { readHpa } from '../../src/import/convert.js';
import { hpa as runHpa } from '../../src/simulate/baselines.js';
import { runPolicies } from '../../src/simulate/closed-loop.js';
import { limitRate, propose, stabilize } from '../../src/simulate/hpa.js';
import { InvalidInputError } from '../../src/util/errors.js';
import { fileIn, tempDir } from '../support/basics.js';
import { simulate } from '../support/documents.js';
import { secret, TRIGGERS, VERSIONS } from './cases.js';
import {
  actions,
  alarm,
  authentication,
  CPU,
  external,
  group,
  hpa,
  PROMETHEUS,
  policy,
  SAMPLES,
  scaledObject,
  steps,
  tracking,
  WORKLOAD,
} from './inputs.js';
import { converted } from './support.js';

/** The count after each tick. */
function counts(spec, loads, { tick = 15, start = 0, boot = 0 } = {}) {
  return [...runPolicies(spec, 'web', { start, tick, load: Float64Array.from(loads), capacity: 100, boot }).instances];
}
const sum = (list) => list.reduce((total, each) => total + each, 0);
const times = (count, value) => Array(count).fill(value);

describe('an HPA', () => {
  test('gives its workload, bounds, target and behavior', () => {
    const { document, said } = converted(
      hpa({ metrics: [CPU], behavior: { scaleDown: { stabilizationWindowSeconds: 600 } } }),
      WORKLOAD,
    );
    const out = {
      stability: '0s',
      rates: [
        { limit: 4, per: '15s' },
        { limit: '100%', per: '15s' },
      ],
    };
    const cpu = {
      type: 'target',
      metric: 'cpu',
      scope: 'instance',
      target: 60,
      window: '15s',
      tolerance: '10%',
      out,
      in: { stability: '10m' },
    };
    const driver = { type: 'kubernetes', kind: 'Deployment', name: 'web', namespace: 'shop' };
    expect(document).toEqual({
      deployment: 'web',
      nodes: {
        web: { instances: { initial: 4, min: 2, max: 30 }, driver, pod_metrics: { keep: ['cpu'], interval: '5s' } },
      },
      groups: { web: { members: ['web'], cooldown: '0s', policies: { cpu } } },
    });
    expect(said).toBe('');
  });

  test("reads a container's resources, and says where the workload could not give them", () => {
    const of = (name, container, target) => ({
      type: 'ContainerResource',
      containerResource: { name, container, target },
    });
    const share = { averageUtilization: 50 };
    const metrics = [
      of('cpu', 'app', share),
      of('memory', 'app', { averageValue: '1Gi' }),
      of('memory', 'app', share),
      of('cpu', 'mesh', share),
      of('gpu', 'app', { averageValue: 1 }),
    ];
    const { node, policies, said } = converted(hpa({ metrics }), WORKLOAD);
    expect(node.pod_metrics.keep).toEqual([
      { metric: 'cpu', container: 'app', as: 'app_cpu' },
      { metric: 'memory_bytes', container: 'app', as: 'app_memory_bytes' },
      { metric: 'memory', container: 'app', as: 'app_memory' },
      { metric: 'cpu', container: 'mesh', as: 'mesh_cpu' },
    ]);
    expect(policies.app_memory_bytes).toMatchObject({ metric: 'app_memory_bytes', target: 2 ** 30 });
    expect(said.split('\n')).toEqual([
      expect.stringContaining('metrics.2: the container app has no memory request'),
      expect.stringContaining('metrics.3: the workload has no container mesh'),
      expect.stringContaining('Send "app_gpu_units"'),
    ]);
    const trigger = { type: 'cpu', metricType: 'AverageValue', metadata: { value: '500m' } };
    expect(converted(scaledObject([trigger])).node.pod_metrics).toEqual({ keep: ['cpu_cores'], interval: '5s' });
  });

  test('means the same in every version', () => {
    for (const version of VERSIONS) {
      expect(readHpa(dump(version))).toEqual({
        workload: { apiVersion: 'apps/v1', kind: 'Deployment', name: 'web', namespace: 'shop' },
        min: 2,
        max: 30,
        metrics: [
          { name: 'memory_bytes', kind: 'podAverage', target: 1.5 * 2 ** 30 },
          { name: 'rps', kind: 'podAverage', target: 0.5 },
          { name: 'wait', kind: 'value', target: 2000 },
          { name: 'lag', kind: 'totalPerPod', target: 100 },
          { name: 'cpu', kind: 'utilization', target: 60 },
        ],
        behavior: {
          up: { window: 0, policies: [{ type: 'pods', value: 1, period: 60 }], select: 'max', tolerance: 0.1 },
          down: { window: 300, policies: [{ type: 'percent', value: 100, period: 15 }], select: 'max', tolerance: 0.1 },
        },
      });
      const { policies, said } = converted(version);
      expect([policies.wait.aggregate, policies.lag.aggregate]).toEqual(['average', 'total']);
      expect(said).not.toContain('not converted');
    }
    expect(readHpa(dump(hpa({ minReplicas: null })))).toMatchObject({ min: 1, metrics: [{ name: 'cpu', target: 80 }] });
  });

  test('makes the moves of the HPA model, whatever its behavior', () => {
    const rate = fc.record({
      type: fc.constantFrom('Pods', 'Percent'),
      value: fc.constantFrom(1, 3, 10, 35, 100),
      periodSeconds: fc.constantFrom(15, 60, 120),
    });
    const rules = fc.record(
      {
        stabilizationWindowSeconds: fc.constantFrom(0, 60, 300),
        selectPolicy: fc.constantFrom('Max', 'Min', 'Min', 'Disabled'),
        policies: fc.array(rate, { minLength: 1, maxLength: 3 }),
      },
      { requiredKeys: [] },
    );
    const trace = fc.array(fc.tuple(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 0, max: 120 })), {
      minLength: 8,
      maxLength: 12,
    });
    let moves = 0;
    const agrees = (scaleUp, scaleDown, plateaus) => {
      const manifest = hpa({ metrics: [external('load', 10)], behavior: { scaleUp, scaleDown } });
      const settings = readHpa(JSON.stringify(manifest));
      const { up, down } = settings.behavior;
      const loads = [[4, 7], ...plateaus].flatMap(([length, load]) => times(length, 3 * load));
      const ours = counts(converted(manifest).spec, loads);
      const [proposals, changes] = [[{ time: 30, replicas: 2 }], []];
      for (let index = 3; index < loads.length; index++) {
        const [now, count] = [15 * index, ours[index - 1]];
        // The HPA does no averaging, so it is given what the policy's window holds.
        const value = sum(loads.slice(index - 3, index)) / 3;
        const proposal = propose(count, { kind: 'totalPerPod', target: 10, value });
        const desired = stabilize(count, proposal, proposals, { up: up.window, down: down.window }, now);
        proposals.push({ time: now, replicas: proposal });
        const { policies, select } = desired > count ? up : down;
        const steps = policies
          .map((each) => limitRate(count, desired, [each], changes, settings, now) - count)
          .sort((a, b) => Math.abs(a) - Math.abs(b));
        const step = select === 'disabled' ? 0 : steps.at(select === 'max' ? -1 : 0);
        const made = ours[index] - count;
        // After a move the other way within a period, the HPA may first win that back. Tidemark is never the faster.
        const turned = changes.some(
          ({ time, replicas }) =>
            replicas * (desired - count) < 0 && policies.some(({ period }) => now - time < period),
        );
        if (turned) expect(made >= Math.min(0, step) && made <= Math.max(0, step), `at ${now} s`).toBe(true);
        else expect(made, `at ${now} s`).toBe(step);
        if (made !== 0) changes.push({ time: now, replicas: made });
      }
      moves += changes.length;
    };
    fc.assert(fc.property(rules, rules, trace, agrees), { seed: 1, numRuns: 60 });
    expect(moves).toBeGreaterThan(300);
  });

  test('on CPU, with slow starts, costs what the HPA model does', () => {
    const load = Float64Array.from({ length: 720 }, (_, tick) => 700 - 580 * Math.cos(tick / 57));
    const ours = counts(converted(hpa({ metrics: [CPU] })).spec, load, { boot: 30 });
    const model = runHpa(
      { start: 0, tick: 15, load, capacity: 100, boot: 30 },
      { initial: 2, min: 2, max: 30 },
      60,
    ).instances;

    expect(Math.abs(sum(ours) / sum(model) - 1)).toBeLessThan(0.03);
    expect(Math.max(...ours.map((count, tick) => Math.abs(count - model[tick])))).toBeLessThanOrEqual(3);
  });
});

describe('files', () => {
  const manifest = hpa({ metrics: [CPU] });

  test('may be YAML documents, lists or JSON, in one or in several', () => {
    const { document } = converted(manifest, WORKLOAD);
    const live = { ...manifest, status: { currentReplicas: 3 } };
    for (const text of [
      `# the shop\n---\n${dump(WORKLOAD)}---\n# nothing\n--- # next\n${dump(manifest)}---\n`.replaceAll('\n', '\r\n'),
      dump({ apiVersion: 'v1', kind: 'List', items: [live, WORKLOAD], metadata: { resourceVersion: '' } }),
      JSON.stringify([manifest, WORKLOAD], null, '\t'),
      `${JSON.stringify(manifest, null, 4)}\n${JSON.stringify(WORKLOAD)}\n`,
    ])
      expect(converted(text).document).toEqual(document);
  });

  test('are taken by the command', async () => {
    const manifest = hpa({ metrics: [external('lag', 5)] });
    const files = [manifest, WORKLOAD].map((object, index) => fileIn(tempDir(), `${index}.yaml`, dump(object)));
    const [printed, warned] = ['log', 'error'].map((stream) => vi.spyOn(console, stream).mockImplementation(() => {}));
    onTestFinished(() => void vi.restoreAllMocks());
    const program = new Command().option('--json');
    addConvertCommand(program);
    await program.parseAsync(['convert', ...files, '--name', 'shop', '--json'], { from: 'user' });
    expect(JSON.parse(printed.mock.calls[0][0])).toEqual({
      ...converted(manifest, WORKLOAD).document,
      deployment: 'shop',
    });
    expect(warned.mock.calls).toEqual([[expect.stringContaining('0.yaml:14: spec.metrics.0: Send "lag"')]]);
  });

  test('give a node for each workload, and none for the HPA that KEDA made', () => {
    const api = hpa({ scaleTargetRef: { kind: 'StatefulSet', name: 'api' } });
    const keda = scaledObject([{ type: 'prometheus', metadata: PROMETHEUS }], {}, { namespace: 'shop' });
    const { document, said } = converted(manifest, api, keda);
    expect([document.deployment, Object.keys(document.nodes)]).toEqual(['shop', ['web', 'api']]);
    expect(said).toContain('file0:1: not converted: another scaler of the Deployment shop/web');
  });

  test.each([
    [`{{- if .Values.on }}\n${dump(manifest)}{{- end }}`, /^file0:1: this is a template.*helm template/],
    [dump(manifest).replace('30', '{{ .Values.max }}'), /^file0:12: this is a template/],
    [dump(manifest).replace('30', '"{{ .Values.max }}"'), /^file0:12: spec.maxReplicas: this is a template/],
    [`a: 1\n---\n${dump(manifest).replace('30', '1')}`, /^file0:14: spec.maxReplicas: must be at least 2/],
    [hpa({ scaleTargetRef: undefined }), /scaleTargetRef: is required; if this is a patch/],
    [hpa({ metrics: [external('a', '5 pods')] }), /averageValue: must be a quantity/],
    [WORKLOAD, /no scaler of a count in it, only "Deployment"/],
    ['deployment: shop', /own format already/],
    ['# nothing\n---\n', /it is empty/],
    [policy('a', { ServiceNamespace: 'ecs' }), /Application Auto Scaling/],
  ])('are refused with the place and the cause: %#', (input, message) => {
    expect(() => converted(input)).toThrow(message);
  });
});

describe('a ScaledObject', () => {
  const authenticationRef = { name: 'login' };

  test.each(TRIGGERS)('polls %s', (type, metadata, figure, target, query) => {
    const { node, policies, yaml } = converted(
      scaledObject([{ type, name: 'q', metadata, authenticationRef }]),
      authentication('username', 'password'),
    );
    expect(node.queries).toEqual({ q: { ...query, interval: '10s' } });
    expect(policies.q).toMatchObject({ metric: `q${figure}`, scope: 'node', aggregate: 'total', target });
    expect(yaml).not.toContain('hunter2');
  });

  test('copies no password, wherever it is', () => {
    const places = [
      'serverAddress',
      'url',
      'host',
      'address',
      'connection',
      'password',
      'bearerToken',
      'customHeaders',
      'queueURL',
      'awsEndpoint',
      'awsSecretAccessKey',
      'other',
    ];
    const forms = [
      'http://u:hunter2@h/',
      'amqp://u:a/hunter2@h',
      'amqps://u:a#hunter2@h',
      'u:hunter2@h:1',
      'host=h password=hunter2',
    ];
    const metadata = {
      ...PROMETHEUS,
      url: 'http://h',
      valueLocation: 'a',
      host: 'h',
      port: '1',
      listName: 'l',
      queueName: 'q',
      queueURL: 'q',
      authModes: 'bearer',
    };
    const triggers = (extra) =>
      ['prometheus', 'metrics-api', 'redis', 'rabbitmq', 'postgresql', 'mysql', 'aws-sqs-queue'].map((type) => ({
        type,
        metadata: { ...metadata, ...extra, awsRegion: type.startsWith('aws') ? 'eu-west-1' : undefined },
        authenticationRef,
      }));
    const stored = { kind: 'Secret', metadata: { name: 'vault' }, stringData: { password: 'hunter2' } };
    for (const place of places)
      for (const form of forms) {
        const { yaml, said } = converted(scaledObject(triggers({ [place]: form })), stored);
        expect(yaml + said, `${place}: ${form}`).not.toContain('hunter2');
      }
  });

  test("reads AWS with the server's identity in place of the pod's", () => {
    const identity = { ...authentication(), spec: { podIdentity: { provider: 'aws' } } };
    const metadata = { expression: 'SELECT MAX(n) FROM Shop', awsRegion: 'eu-west-1', targetMetricValue: '3' };
    const of = (keys) =>
      converted(
        scaledObject([{ type: 'aws-cloudwatch', name: 'q', metadata: { ...metadata, ...keys }, authenticationRef }]),
        identity,
      );
    const { node, policies, said } = of({ minMetricValue: '0' });
    expect([node.queries.q.cloudwatch, policies.q.missing]).toEqual([metadata.expression, 'zero']);
    expect(said).toContain("the server's own AWS credentials");
    for (const keys of [{ minMetricValue: '2' }, { ignoreNullValues: 'false' }])
      expect(of(keys).policies.q.missing).toBeUndefined();
  });

  test('has pushed what no source reads', () => {
    const { node, policies, yaml, said } = converted(
      scaledObject([
        { type: 'aws-sqs-queue', metadata: { queueURL: 'https://sqs.example/1/mail' } },
        { type: 'rabbitmq', metadata: { hostFromEnv: 'HOST', queueName: 'mail.*', useRegex: 'true', value: '3' } },
      ]),
    );
    expect([node.queries, policies['aws-sqs-queue'].target, policies.rabbitmq.target]).toEqual([undefined, 5, 3]);
    expect(yaml).toMatch(/# Send "aws-sqs-queue" with no instance.*visible and in flight \(queue mail\)/);
    expect(said).toMatch(/pushed, and not polled: it reads every queue.*hostFromEnv: not converted/s);
  });

  test('wakes above its activation, to its minimum, and idles after its cooldown', () => {
    const trigger = { type: 'kafka', name: 'load', metadata: { lagThreshold: '10', activationLagThreshold: '5' } };
    const { spec } = converted(
      scaledObject([trigger], { idleReplicaCount: 0, minReplicaCount: 3, cooldownPeriod: 60 }),
      { ...WORKLOAD, spec: { replicas: 0 } },
    );
    const made = counts(spec, [...times(5, 5), ...times(2, 6), ...times(3, 60), ...times(9, 5)]);
    // The window is at 5 again from the 14th tick, and four more make the cooldown.
    expect(made).toEqual([...times(6, 0), 3, 3, 3, 5, ...times(7, 6), 0, 0]);
  });

  test('keeps its fallback, its pause and its formula', () => {
    const advanced = {
      scalingModifiers: { formula: 'a + b', target: '2', activationTarget: '1', metricType: 'Value' },
    };
    const spec = { advanced, fallback: { failureThreshold: 4, replicas: 50 } };
    const { group, yaml } = converted(
      scaledObject([{ type: 'kafka', name: 'a' }], spec, { annotations: { 'autoscaling.keda.sh/paused': 'true' } }),
    );
    expect(group).toMatchObject({
      dry_run: true,
      policies: { formula: { target: 2, aggregate: 'average', idle_load: 1, fallback: { count: 30, after: '1m' } } },
    });
    expect(yaml).toContain('the value of a + b');
  });

  test('of the first API group names variables', () => {
    const object = scaledObject(
      [{ type: 'rabbitmq', metadata: { host: 'RabbitHost', queueName: 'q', queueLength: '5' } }],
      { scaleTargetRef: { deploymentName: 'old' } },
    );
    const { node } = converted({ ...object, apiVersion: 'keda.k8s.io/v1alpha1' });
    expect(node).toMatchObject({
      driver: { name: 'old' },
      queries: { rabbitmq: { rabbitmq: secret('old.RabbitHost') } },
    });
  });

  test.each([
    ['0 22 * * *', '30 6 * * *', [['0 22 * * *', '8h30m']]],
    ['0 8 * * 1', '0 18 * * 5', [['0 8 * * 1', '4d10h']]],
    [
      '0 20 * * 1-5',
      '0 6 * * 1-5',
      [
        ['0 20 * * 1,2,3,4', '10h'],
        ['0 20 * * 5', '2d10h'],
      ],
    ],
    ['0 8 * * *', '0 18 * * 1-5', [['0 8 * * 1,2,3,4,5', '10h']]],
    ['0 0 25 * *', '0 0 1 * *', [['0 0 25 * *', '7d']]],
  ])('has windows from %s to %s', (start, end, windows) => {
    const { policies } = converted(
      scaledObject([{ type: 'cron', metadata: { start, end, timezone: 'Asia/Tokyo', desiredReplicas: '40' } }]),
    );
    expect(Object.values(policies)).toEqual(
      windows.map(([start, duration]) => ({ type: 'schedule', timezone: 'Asia/Tokyo', start, duration, min: 30 })),
    );
  });
});

describe('an Auto Scaling group', () => {
  test('tracks a target, with its bounds and warm-up', () => {
    const { node, policies } = converted(group({ DefaultInstanceWarmup: 90 }), tracking());
    expect(node).toMatchObject({
      instances: { initial: 10, min: 2, max: 20 },
      warmup: '1m30s',
      driver: { type: 'aws_asg', name: 'web', region: 'eu-west-1' },
    });
    expect(policies.cpu).toMatchObject({
      metric: 'cpu',
      target: 60,
      window: '1m',
      out: { stability: '2m' },
      in: { stability: '14m' },
    });
    expect(converted(group(), tracking({ DisableScaleIn: true })).policies.cpu.in).toEqual({ select: 'none' });
    const alone = converted({
      TargetValue: 9,
      CustomizedMetricSpecification: { MetricName: 'Busy', Statistic: 'Average' },
    });
    expect(alone.policies.Busy).toMatchObject({ scope: 'node', aggregate: 'average', target: 9 });
    expect(alone.said).toContain('are a guess');
    expect(converted(group({ DesiredCapacityType: 'vcpu' }), tracking()).said).toContain('units of capacity');
  });

  test.each([
    [59, 10],
    [60, 11],
    [70, 13],
    [41, 10],
    [40, 9],
    [30, 7],
  ])('steps at a CPU of %d from 10 to %d', (cpu, count) => {
    const { document } = converted(
      group(),
      steps('grow', 'PercentChangeInCapacity', [20, undefined, 30], [0, 10, 0], [10, 20, 10]),
      steps('shrink', 'PercentChangeInCapacity', [-10, 0, 0], [-20, -10, -10], [undefined, -20, -30]),
      alarm('grow', 'GreaterThanOrEqualToThreshold', 50),
      alarm('shrink', 'LessThanThreshold', 50),
    );
    // The node starts with a minute of values in range. The alarms need two periods of 60 s.
    const feed = (now) => (now % 10 === 0 ? { _: { CPUUtilization: now < 60 ? 50 : cpu } } : undefined);
    const node = { ...document.nodes.web, driver: { type: 'none' } };
    expect(simulate({ ...document, nodes: { web: node } }, 200, feed)).toEqual(count === 10 ? [] : [[150, 10, count]]);
  });

  test("polls an alarm's metric, where one point that breaches is not two", () => {
    const files = [
      group(),
      steps('grow', 'ChangeInCapacity', [0, undefined, 1]),
      alarm('grow', 'GreaterThanThreshold', 50),
    ];
    const { document, node, group: made, said } = converted(...files);
    expect(node.queries).toEqual({
      CPUUtilization: {
        cloudwatch: 'AWS/EC2',
        metric: 'CPUUtilization',
        dimensions: { AutoScalingGroupName: 'web' },
        statistic: 'Average',
        region: 'eu-west-1',
        period: '1m',
        interval: '10s',
      },
    });
    expect([made.cooldown.after_out, said.includes('Send')]).toEqual(['2m', false]);
    const moves = (points) =>
      simulate({ ...document, nodes: { web: { ...node, driver: { type: 'none' } } } }, 300, (now) =>
        now % 10 === 0 ? { _: { CPUUtilization: points[Math.floor(now / 60)] ?? 49 } } : undefined,
      ).length;
    expect([moves([49, 100]), moves([49, 51, 51])]).toEqual([0, 1]);
    const regionless = JSON.stringify(files).replaceAll('eu-west-1', '');
    expect(converted(regionless).said).toContain('Send "cpu" from each instance');
  });

  test('reads a point for one period only, where a period without one does not breach', () => {
    const sparse = JSON.stringify(alarm('grow', 'GreaterThanThreshold', 50)).replace(
      '"Threshold"',
      '"TreatMissingData":"notBreaching","Threshold"',
    );
    const { document, node, policies } = converted(
      group(),
      steps('grow', 'ChangeInCapacity', [0, undefined, 1]),
      sparse,
    );
    expect([node.queries.CPUUtilization, policies.grow]).toMatchObject([{ max_age: '2m' }, { missing: 'zero' }]);
    const moves = (points) =>
      simulate({ ...document, nodes: { web: { ...node, driver: { type: 'none' } } } }, 400, (now) => {
        const value = points[Math.floor(now / 60)];
        return now % 10 === 0 && value ? { _: { CPUUtilization: value } } : undefined;
      }).length;
    expect([moves([0, 0, 500]), moves([0, 0, 500, 500])]).toEqual([0, 1]);
  });

  test('keeps a simple policy, one without its alarm, one that adds below a value, and an exact count', () => {
    const simple = (name, ScalingAdjustment, keys) =>
      policy(name, { AdjustmentType: 'ChangeInCapacity', ScalingAdjustment, ...keys });
    const {
      group: made,
      policies,
      yaml,
      said,
    } = converted(
      group(),
      simple('lone', -2, { Cooldown: 600 }),
      simple('starved', 3),
      alarm('starved', 'LessThanThreshold', 5, { MetricName: 'Free' }),
      simple('off', 1, { Enabled: false }),
      steps('fixed', 'ExactCapacity', [0, undefined, 7]),
      alarm('fixed', 'GreaterThanThreshold', 80),
    );
    expect(made.cooldown).toEqual({ after_out: '2m', after_in: '10m' });
    expect(Object.keys(policies)).toEqual(['lone', 'starved', 'fixed']);
    expect(policies.lone).toMatchObject({ metric: 'lone_breach', low: { below: 0, remove: 2 } });
    expect(policies.starved).toMatchObject({ metric: 'minus_Free', high: { above: -5, add: 3 } });
    expect(yaml).toMatch(/Send "fixed_count".*7 from 80 up/);
    expect(said).toContain('not converted: it is disabled');
  });

  test('has at each hour the size that its scheduled actions last set', () => {
    const { spec } = converted(
      group({ DesiredCapacity: 2 }),
      actions({
        day: { Recurrence: '0 8 * * MON-FRI', TimeZone: 'Asia/Tokyo', MinSize: 4, MaxSize: 30, DesiredCapacity: 25 },
        night: { Recurrence: '0 20 * * MON-FRI', TimeZone: 'Asia/Tokyo', MinSize: 1, MaxSize: 3, DesiredCapacity: 2 },
      }),
    );
    const workday = [...times(8, 2), ...times(12, 25), ...times(4, 2)];
    const mondayInTokyo = Date.parse('2030-01-07T00:00+09:00') / 1000;
    expect(counts(spec, times(168, 0), { tick: 3600, start: mondayInTokyo })).toEqual([
      ...times(5, workday).flat(),
      ...times(48, 2),
    ]);
  });

  test('keeps its present bounds until an action on a date changes them', () => {
    const { node, policies } = converted(
      group(),
      tracking(),
      actions({ sale: { StartTime: '2030-11-27T07:00:00+01:00', MaxSize: 50, DesiredCapacity: 40 } }),
    );
    expect(node.instances.max).toBe(50);
    expect(policies.at_first).toMatchObject({ end: '2030-11-27 06:00', max: 20 });
    expect(policies.sale_desired).toMatchObject({ start: '2030-11-27 06:00', duration: '5m', min: 40, max: 40 });
  });
});

describe('any input', () => {
  const pathsIn = (value, path = []) => [
    path,
    ...(typeof value === 'object' ? Object.entries(value).flatMap(([key, item]) => pathsIn(item, [...path, key])) : []),
  ];
  const valueAt = (root, path) => path.reduce((value, key) => value[key], root);
  const places = SAMPLES.flatMap((sample) => {
    const files = JSON.parse(JSON.stringify(sample));
    return pathsIn(files)
      .slice(1)
      .map((path) => ({ files, path, value: valueAt(files, path) }));
  });
  /** Undefined where it is refused, which must be for a fault of the input. */
  function changed(files, path, value) {
    const copy = structuredClone(files);
    valueAt(copy, path.slice(0, -1))[path.at(-1)] = value;
    try {
      return converted(...copy);
    } catch (error) {
      if (error instanceof InvalidInputError && /^file\d/.test(error.problems[0].file)) return undefined;
      throw error;
    }
  }
  const isNamed = ({ warnings, passed }, [file, ...keys]) =>
    [...warnings, ...passed].some(
      (problem) =>
        problem.file === `file${file}` &&
        /not converted|no bearing/.test(problem.message) &&
        `${keys.join('.')}.`.startsWith(problem.key ? `${problem.key}.` : ''),
    );

  test('has each value change the output, or else named in it', () => {
    const before = new Map(places.map(({ files }) => [files, undefined]));
    for (const files of before.keys()) before.set(files, converted(...files));
    const silent = places.filter(({ files, path, value }) => {
      if (typeof value === 'object' || isNamed(before.get(files), path)) return false;
      const other = typeof value === 'number' ? value + 1 : `${value}1`;
      return changed(files, path, other)?.yaml === before.get(files).yaml;
    });
    expect(silent.map(({ path }) => path.join('.'))).toEqual([]);
  });

  test('has an unknown key named, wherever it is', () => {
    // A selector's keys are labels, which are all known.
    const mappings = places.filter(({ value, path }) => value.constructor === Object && path.at(-1) !== 'matchLabels');
    const silent = mappings.filter(
      ({ files, path }) => !isNamed(changed(files, [...path, 'novel'], 7), [...path, 'novel']),
    );
    expect(silent.map(({ path }) => path.join('.'))).toEqual([]);
  });

  test('is refused, or gives a valid document in which its text is only text', () => {
    const odd = fc.constantFrom(
      'a\nnodes: {}',
      '" #\u2028x: \u0085y',
      '\u201cq\u201d\u00a0',
      '__proto__',
      'constructor',
      'null',
      '1.500',
      '\0',
      'x'.repeat(600),
      '',
      0,
      -1,
      0.5,
      1e9,
      true,
      null,
      [],
      {},
    );
    const outcomes = { valid: 0, refused: 0 };
    const survives = ({ files, path }, value) => void outcomes[changed(files, path, value) ? 'valid' : 'refused']++;
    fc.assert(fc.property(fc.constantFrom(...places), odd, survives), {
      seed: 1,
      numRuns: 300,
    });
    expect(Math.min(outcomes.valid, outcomes.refused)).toBeGreaterThan(50);
  });
});
