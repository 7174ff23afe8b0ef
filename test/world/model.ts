/* What the manual says that a policy asks for, given true values. It shares no code with Tidemark. */

/** The headroom of an adaptive policy that has no history. */
export const HEADROOM = 1.3;
const ADAPTIVE_WINDOW = 30;
/** The longest that a decision may take to reach the target: four tries of 5 s, and the pauses between them. */
export const IN_FLIGHT = 30;
export const STATUS_INTERVAL = 10;
/** An instance that failed to stop stays in the count for this long without a sign of life. */
export const DOUBT = 300;

const roundUp = (value: number) => Math.max(0, Math.ceil(value - 1e-6));

export const readsLoad = ({ type }) => type !== 'schedule' && type !== 'heal';
export const windowOf = ({ window, max_wait }) => window ?? max_wait ?? ADAPTIVE_WINDOW;
/** The workers that a load keeps busy, where it is jobs on a queue. */
export const offeredBy = (load: number) => load / 60;
export const clamp = (count: number, { min, max }) => Math.max(min, Math.min(max, count));

/** What a policy holds where `working` instances carry the load. */
export function withSpares({ spare = 0, min_awake = 0 }, working: number, load: number) {
  return Math.max(working + spare, load > 0 ? min_awake : 0);
}

export function stepOf(step: number | string, count: number) {
  return typeof step === 'number' ? step : Math.max(1, Math.floor((count * Number.parseFloat(step)) / 100));
}

/** The workers at which 19 in 20 of a load's jobs start within `max_wait`, were they to come at random: Erlang's C formula. */
export function workersFor({ max_wait }, load: number, jobTime: number) {
  const offered = offeredBy(load);
  let blocked = 1;
  for (let workers = 1; offered > 0; workers++) {
    blocked = (offered * blocked) / (workers + offered * blocked);
    const waits = (workers * blocked) / (workers - offered * (1 - blocked));
    if (workers > offered && waits * Math.exp(((offered - workers) * max_wait) / jobTime) <= 0.05) return workers;
  }
  return 0;
}

/** The fewest instances that serve a load without the policy asking for more. */
export function fewestFor(policy, load: number) {
  if (policy.type === 'adaptive') return roundUp(load / policy.capacity);
  if (policy.type === 'threshold') return roundUp(load / policy.high.above);
  const each =
    policy.type === 'queue' ? 1 / offeredBy(1) : policy.target * (1 + Number.parseFloat(policy.tolerance) / 100);
  return withSpares(policy, roundUp(load / each), load);
}

/**
 * The count that a policy asks for at `count`, where the whole `load` gives a metric of `value`. Undefined where it
 * abstains. For an adaptive or a queue policy it is the least, since its headroom is its own affair.
 */
export function asks(policy, count: number, { load, value }) {
  if (policy.type === 'adaptive' || policy.type === 'queue') return fewestFor(policy, load);
  if (policy.type === 'target') {
    const working = Math.max(0, count - (policy.spare ?? 0));
    const wanted = working * policy.target;
    const isNear = Math.abs(load - wanted) <= (wanted * Number.parseFloat(policy.tolerance)) / 100;
    const needed = withSpares(policy, isNear ? working : roundUp(load / policy.target), load);
    return policy.in.limit ? Math.max(needed, count - stepOf(policy.in.limit, count)) : needed;
  }
  if (value > policy.high.above) return count + stepOf(policy.high.add, count);
  if (!policy.low) return undefined;
  return value < policy.low.below ? count - stepOf(policy.low.remove, count) : count;
}

/** The node's bounds, narrowed by a schedule that is open when the server's clock shows `time`. */
export function boundsAt({ bounds, policies }, time: number) {
  const open = policies.find(({ opens, duration }) => time >= opens && time < opens + duration);
  return { min: open?.min ?? bounds.min, max: open?.max ?? bounds.max };
}

/** What all the policies together ask for, where `count` instances share a steady load. */
export function nextCount(scenario, count: number, load: number, time: number) {
  const { metric, cap } = scenario.signal;
  const each = Math.min(cap, load / Math.max(1, count));
  const seen = metric === 'queue' ? { load, value: load } : { load: each * count, value: each };
  const bounds = boundsAt(scenario, time);
  const policies = scenario.policies.filter(readsLoad);
  if (policies.length === 0) {
    // The last instance stays unless a schedule will raise the count again.
    const wakes = scenario.policies.some(({ min, dated }) => min && !dated);
    const wanted = scenario.policies.some(({ min }) => min) ? bounds.min : clamp(count, bounds);
    return wakes || count === 0 ? wanted : Math.max(1, wanted);
  }
  const proposals = policies.flatMap((policy) => {
    const asked = asks(policy, count, seen) ?? [];
    return policy.type === 'target' ? Math.min(asked, Math.max(2 * count, count + 4)) : asked;
  });
  return clamp(proposals.length > 0 ? Math.max(...proposals) : count, bounds);
}
