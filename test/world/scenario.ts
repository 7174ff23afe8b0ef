import { drawDrainFaults, drawFaults, LAST_FAULT } from './faults.js';
import { readsLoad } from './model.js';
import { Random } from './random.js';

/* A scenario is plain data: a fleet, its policies, its load, and what befalls it. Times are seconds from its start. */

/** Midnight UTC on 5 January 2026. */
const FIRST_DAY = 1_767_571_200;
const ZONES = { UTC: 0, 'Asia/Kolkata': 5.5, 'America/Phoenix': -7 };

/** What the policies read, and how it gets to Tidemark. */
function drawSignal(random: Random) {
  const metric = random.pick('cpu', 'cpu', 'cpu', 'cpu', 'requests', 'requests', 'queue', 'queue', 'queue', 'mean');
  const via = {
    cpu: 'lines',
    requests: random.pick('lines', 'otlp', 'otlp', 'otlp-delta'),
    queue: random.pick('lines', 'lines', 'prometheus', 'influxdb'),
    mean: random.pick('prometheus', 'influxdb'),
  }[metric];
  return {
    metric,
    via,
    ofNode: metric === 'queue' || metric === 'mean',
    queried: via === 'prometheus' || via === 'influxdb',
    interval: random.pick(10, 10, 15),
    /** The tag that names the sender. */
    tag: random.pick('host', 'host', 'instance'),
    /** The most that an instance can report. */
    cap: metric === 'cpu' && random.chance(0.5) ? 99 : 1e9,
    startTimes: random.chance(0.5),
    silentWhenIdle: metric === 'queue' && random.chance(0.5),
  };
}

function drawLoadPolicy(random: Random, type: string, signal, { min }) {
  const { metric, interval, silentWhenIdle } = signal;
  const counter = metric === 'requests';
  const common = {
    type,
    metric,
    lost_after: random.pick(120, 300, 900),
    ...(min === 0 && { scope: 'node' }),
    ...(random.chance(0.2) && { fallback: { count: random.int(2, 6), after: random.pick(60, 300) } }),
  };
  if (type === 'adaptive')
    return { ...common, capacity: random.pick(50, 70), boot: 60, ...(counter && { time_statistic: 'throughput' }) };
  const window = interval * random.pick(4, 6, 12);
  const missing = silentWhenIdle ? 'zero' : random.pick('hold', 'hold', 'hold', 'hold', 'zero', 'breach');
  if (type === 'target')
    return {
      ...common,
      window,
      missing: missing === 'zero' ? 'zero' : 'hold',
      target: random.pick(50, 60, 70),
      tolerance: random.pick('10%', '10%', '0%'),
      ...(metric === 'mean' && { aggregate: 'average' }),
      time_statistic: counter ? 'throughput' : 'average',
      out: { stability: random.pick(0, 0, 30) },
      in: { stability: random.pick(0, 60, 120, 300), ...(random.chance(0.2) && { limit: random.pick(2, '50%') }) },
    };
  return {
    ...common,
    window,
    missing,
    instances_statistic: random.pick('average', 'average', 'maximum', 'median'),
    time_statistic: counter ? 'throughput' : random.pick('average', 'average', 'maximum'),
    stability: random.pick(0, 0, 20, 60),
    high: { above: metric === 'queue' ? random.pick(20, 200) : random.pick(80, 90), add: random.pick(1, 1, 2, '50%') },
    // Low enough that a step in does not breach `high`, so that there is a count to settle at.
    ...(random.chance(0.9) && {
      low: {
        below: metric === 'queue' ? 10 : random.pick(25, 35),
        remove: random.pick(1, '25%', min >= 2 ? 2 : 1),
        ...(metric !== 'queue' && random.chance(0.2) && { avoid_flapping: true }),
      },
    }),
  };
}

function drawSchedule(random: Random, { min, max }) {
  const opens = 60 * random.int(3, 25);
  const duration = random.chance(0.2) ? 6 * 3600 : 60 * random.int(3, (LAST_FAULT - opens) / 60);
  const floor = random.int(min + 1, Math.min(max, 8));
  const bounds = random.pick(
    { min: floor },
    { min: floor },
    { max: floor },
    { min: floor, max: Math.min(max, floor + 1) },
  );
  return {
    type: 'schedule',
    timezone: random.pick(...Object.keys(ZONES)),
    opens,
    duration,
    dated: random.chance(0.3),
    ...bounds,
  };
}

function drawPolicies(random: Random, { signal, bounds, driver }) {
  let types = random.pick(
    ...[['threshold'], ['target']].flatMap((one) => [one, one, one, one]),
    ['adaptive'],
    ['adaptive'],
    ['target', 'threshold'],
    ['target', 'adaptive'],
    ['threshold', 'threshold'],
  );
  // An adaptive policy needs the whole load, and has no way to read silence as none.
  if (signal.metric === 'mean' || signal.silentWhenIdle)
    types = types.map((type) => (type === 'adaptive' ? 'target' : type));
  const scheduled = random.chance(0.25);
  if (scheduled && random.chance(0.15)) types = [];
  const policies = types.map((type) => drawLoadPolicy(random, type, signal, bounds));
  const [first] = policies;
  if (bounds.min > 0 && (first?.low || first?.in) && random.chance(0.25)) first.guarded = true;
  if (scheduled) policies.push(drawSchedule(random, bounds));
  // Something must be able to wake a node at zero.
  if (types.length === 0 && bounds.min === 0) policies[0].min ??= policies[0].max;
  if (driver === 'instances' && bounds.min > 0 && random.chance(0.4))
    policies.push({
      type: 'heal',
      metric: 'up',
      after: random.pick(60, 90),
      grace: 60,
      cooldown: random.pick(60, 120),
    });
  return policies;
}

/** Each change takes the load to a new level, at once or along a ramp. About 60 is one instance's worth. */
function drawLoad(random: Random, { signal }) {
  const level = () =>
    random.chance(signal.metric === 'queue' ? 0.3 : 0.08) ? 0 : random.pick(random.int(10, 120), random.int(100, 420));
  const load = [{ at: 0, to: level(), over: 0 }];
  for (
    let at = random.int(120, 600);
    at < LAST_FAULT - 120;
    at += random.pick(random.int(20, 120), random.int(200, 900))
  )
    load.push({ at, to: level(), over: random.pick(0, 0, 0, 120) });
  return load;
}

/** Jobs and the policies that know of them. They have a stream of their own, so the other worlds do not depend on them. */
function drawWork(random: Random, { driver, stops, listsUnready, signal, bounds }, drawn) {
  const spares = {
    ...(random.chance(0.5) && { spare: random.int(1, 2) }),
    ...(bounds.min === 0 && random.chance(0.5) && { min_awake: random.int(2, 3) }),
  };
  const isQueue = signal.metric === 'queue' && !signal.queried && !signal.silentWhenIdle && random.chance(0.7);
  const queue = { type: 'queue', metric: 'queue', max_wait: random.pick(30, 60), idle_after: 120, ...spares };
  const hasSpares = random.chance(0.25);
  const policies = isQueue
    ? [queue, ...drawn.filter((policy) => !readsLoad(policy))]
    : drawn.map((policy) => (hasSpares && policy.type === 'target' ? { ...policy, ...spares } : policy));
  // A target must list all its machines, and take away those that it is told to.
  const chooses = driver === 'instances' || (driver === 'ready' && listsUnready);
  const jobs = isQueue || (chooses && random.chance(0.5));
  const scaleIn = jobs && chooses && (!stops || random.chance(0.7)) && { busy: 'jobs', only_idle: random.chance(0.5) };
  return { policies, jobs, chooses: jobs && chooses, scaleIn, jobTime: isQueue && random.pick(2, 10, 30, 120) };
}

export function drawScenario(seed: number) {
  const random = new Random(seed, 1);
  const signal = drawSignal(random);
  const min = signal.metric === 'queue' && random.chance(0.6) ? 0 : random.pick(1, 1, 2);
  const max = signal.metric === 'queue' ? random.pick(6, 10) : random.pick(6, 10, 12, 24);
  const driver = random.pick('instances', 'instances', 'kubernetes', 'kubernetes', 'webhook', 'status', 'ready');
  const scenario = {
    seed,
    epoch: FIRST_DAY + 60 * random.int(0, 7 * 24 * 60),
    /** `status` and `ready` are webhooks whose `status_url` gives the count, or the ready instances too. */
    driver,
    readable: ['kubernetes', 'status', 'ready'].includes(driver),
    listed: driver === 'kubernetes' || driver === 'ready',
    signal,
    bounds: { min, max, initial: random.int(min, 6) },
    warmup: random.pick(0, 0, 20),
    cooldown: { after_out: random.pick(0, 30, 60, 60, 180), after_in: random.pick(0, 0, 30, 120) },
    boot: random.pick(2, 10, 20, 45),
    latency: random.pick(0, 0, 0.05),
    /** Seconds by which an agent's clock may be off, and for which it may outlive its instance. */
    skew: random.pick(0, 0, 3, 20),
    outlive: random.pick(0, 0, 30, 300),
    /** Whether a pod with more than 95 to serve fails its readiness check. */
    choking: signal.metric === 'cpu' && random.chance(0.4),
    listsUnready: random.chance(0.5),
    /** Whether the instance driver has a `stop` before its `delete`. */
    stops: random.chance(0.7),
  };
  const work = drawWork(new Random(seed, 5), scenario, drawPolicies(new Random(seed, 2), scenario));
  const calm = { ...scenario, ...work, load: drawLoad(new Random(seed, 3), scenario) };
  const ofDrains = work.chooses ? drawDrainFaults(new Random(seed, 6), calm) : [];
  return { ...calm, faults: [...drawFaults(new Random(seed, 4), calm), ...ofDrains].sort((a, b) => a.at - b.at) };
}

function policyDocument({ guarded, opens, dated, ...policy }, epoch: number) {
  if (policy.type === 'schedule') {
    const local = new Date((epoch + opens + ZONES[policy.timezone] * 3600) * 1000);
    const daily = `${local.getUTCMinutes()} ${local.getUTCHours()} * * *`;
    return { ...policy, start: dated ? local.toISOString().slice(0, 16).replace('T', ' ') : daily };
  }
  if (!guarded) return policy;
  const side = policy.low ? 'low' : 'in';
  const when = { metric: 'busy', statistic: 'maximumOfMaximums', window: 60, below: 1 };
  return { ...policy, [side]: { ...policy[side], when } };
}

function driverDocument(driver: string) {
  if (driver === 'instances') return { type: 'script', create: 'true' };
  const request_timeout = 5;
  if (driver === 'kubernetes')
    return { type: 'kubernetes', name: 'web', server: 'https://cluster.test', token: 'token', request_timeout };
  const status = driver !== 'webhook' && { status_url: 'http://target.test/status' };
  return { type: 'webhook', url: 'http://target.test/scale', request_timeout, ...status };
}

export function documentOf({ epoch, driver, signal, bounds, warmup, cooldown, policies, scaleIn }) {
  const { metric, via, interval, queried } = signal;
  const query = {
    [via]: 'http://metrics.test',
    query: metric,
    interval,
    ...(via === 'influxdb' && { database: 'db' }),
  };
  const web = {
    driver: driverDocument(driver),
    instances: bounds,
    warmup,
    timeout: 240,
    ...(scaleIn && { scale_in: scaleIn }),
    ...(driver !== 'instances' && { hosts: ['web-*'] }),
    ...(queried && { queries: { [metric]: query } }),
  };
  const named = policies.map((policy, index) => [`${policy.type}${index + 1}`, policyDocument(policy, epoch)]);
  const groups = { load: { members: ['web'], cooldown, policies: Object.fromEntries(named) } };
  return { deployment: 'shop', nodes: { web }, groups };
}
