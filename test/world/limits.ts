import { asks, boundsAt, fewestFor, HEADROOM, readsLoad, stepOf, windowOf, withSpares, workersFor } from './model.js';

/* How far a policy's move may go, by the truth. `excuses` names the exemptions that are granted. */

/** For rounding in a rate, and a value that is right on a threshold. */
const MARGIN = 0.001;
const GUARD_WINDOW = 60;
const FORECAST_HOLD = 300;

const least = (seconds, read) => seconds.reduce((found, second) => Math.min(found, read(second)), Infinity);
const most = (seconds, read) => -least(seconds, (second) => -read(second));

/** How long before `time` the policy's window may have ended. */
function slackAt({ truth, scenario }, policy, time: number, excuses) {
  const { interval } = scenario.signal;
  const usual = interval + 2;
  if (!excuses.has('late_samples')) return usual;
  const lag = most(truth.between(time - 400, time), ({ lag }) => lag);
  const stale = Math.max(3 * interval, windowOf(policy)) + lag;
  return Math.max(usual, Math.min(stale, truth.at(time).age) + 2);
}

/** The least that a window of samples of `read` can average. */
function leastOver(world, policy, time: number, excuses, read) {
  const { interval } = world.scenario.signal;
  const window = windowOf(policy);
  const slack = Math.ceil(slackAt(world, policy, time, excuses));
  const seconds = world.truth.between(time - slack - window - interval, time);
  const whole = seconds.length > slack + window + interval;
  if (!whole || policy.type === 'adaptive' || seconds.some(({ uneven }) => uneven)) return least(seconds, read);
  // A sample may have been taken at any moment of its interval.
  const lows = seconds.map((_, index) =>
    least(seconds.slice(Math.max(0, index - interval), index + interval + 1), read),
  );
  let found = Infinity;
  for (let end = lows.length - slack; end <= lows.length; end++)
    found = Math.min(found, lows.slice(end - window, end).reduce((sum, low) => sum + low) / window);
  return found;
}

/** The least load and metric that the policy's window can have held. */
function leastSeen(world, policy, time: number, excuses) {
  const isZero = ({ impostor }) =>
    (excuses.has('silence_is_zero') && policy.missing === 'zero') || (excuses.has('impostor') && impostor);
  const unknown = (second) =>
    (isZero(second) ? second.silent : 0) +
    (excuses.has('impostor') && second.ghost ? second.unheard : 0) +
    (excuses.has('lost_counts') ? second.miscounted : 0);
  const known = (second) => Math.max(0, 1 - unknown(second));
  const over = (read) => leastOver(world, policy, time, excuses, read) * (1 - MARGIN);
  // One that has hung is a silent sender too. Its whole window then counts as 0.
  const latest = world.truth.at(time);
  const hungShare = isZero(latest) && !world.scenario.signal.ofNode ? latest.hung / Math.max(1, latest.serving) : 0;
  const heard = (second) => known(second) / (1 + hungShare);
  const value = over((second) => second.value * heard(second));
  if (world.scenario.signal.metric === 'queue') return { value, load: value };
  const load = over((second) => second.value * second.serving * known(second));
  // Under any other statistic than the average, one sender's value may be the node's.
  const hidden = policy.instances_statistic === 'median' && over((second) => Math.floor(heard(second))) < 0.99;
  return { value: hidden ? 0 : value, load: Math.min(load, value * world.truth.at(time).serving) };
}

function isGuardClosed({ truth, scenario }, time: number, excuses) {
  const slack = scenario.signal.interval + 2;
  const recent = truth.between(time - GUARD_WINDOW - 400, time);
  const late = excuses.has('late_samples') ? most(recent, ({ lag, uneven }) => lag + GUARD_WINDOW * uneven) : 0;
  if (excuses.has('impostor') && truth.between(time - GUARD_WINDOW, time).some(({ ghost }) => ghost)) return false;
  return truth.between(time - slack - late, time).every(({ busy }) => busy);
}

/** A worker stays for each job that is active, and one while any waits. */
function floorOfQueue(world, policy, time: number, excuses) {
  const recent = world.truth.between(time - slackAt(world, policy, time, excuses), time);
  if (excuses.has('impostor') && recent.some(({ impostor, silent }) => impostor && silent > 0)) return 0;
  const jobs = least(recent, ({ value, active }) => value + active);
  return Math.max(
    least(recent, ({ active }) => active),
    withSpares(policy, 0, jobs),
    Math.min(1, jobs),
  );
}

function floorOf(world, policy, from: number, time: number, excuses) {
  if (policy.type === 'queue') return floorOfQueue(world, policy, time, excuses);
  const { serving } = world.truth.at(time);
  if (policy.guarded && isGuardClosed(world, time, excuses)) return Math.min(from, serving);
  const seen = leastSeen(world, policy, time, excuses);
  if (policy.type === 'threshold') {
    // What never came, or has died, may go together with the step.
    const asked = asks(policy, from, seen) ?? 0;
    return asked < from ? asked - (from - Math.min(from, serving)) : asked;
  }
  const stability = policy.in?.stability ?? 0;
  const earlier = [stability / 2, stability - 2]
    .filter((ago) => ago > 0)
    .map((ago) => fewestFor(policy, leastSeen(world, policy, time - ago, excuses).load));
  const asked = asks(policy, Math.min(from, Math.max(serving, fewestFor(policy, seen.load))), seen);
  return Math.max(Math.min(asked, asks(policy, from, seen)), ...earlier);
}

/** The lowest count to which the policies may scale in from `from`. */
export function floorAt(world, from: number, time: number, excuses) {
  const floors = world.scenario.policies.filter(readsLoad).map((policy) => floorOf(world, policy, from, time, excuses));
  return Math.min(from, boundsAt(world.scenario, world.shownAt(time)).max, Math.max(0, ...floors));
}

/** An adaptive policy keeps room for the spikes that it has seen, and may expect a recent rise to go as far again. */
function highestForecast(truth, time: number) {
  const load = (second) => second.load;
  const recent = truth.between(time - FORECAST_HOLD, time);
  const peak = most(recent, load);
  const before = recent.slice(0, recent.findLastIndex((second) => second.load === peak) + 1);
  return Math.max(most(truth.between(0, time), load), 2 * peak - least(before, load));
}

/** The workers that a policy needs for a load. A queue's may start one more for each job that has lately waited. */
function neededFor({ jobTime }, policy, load: number, lately) {
  if (policy.type === 'adaptive') return Math.ceil((load * HEADROOM) / policy.capacity);
  if (policy.type === 'target') return withSpares(policy, Math.ceil(load / policy.target), load);
  const busiest =
    workersFor(
      policy,
      most(lately, (second) => second.load),
      jobTime,
    ) + most(lately, ({ value }) => value);
  // It is awake until it has been idle for long enough, and after a restart it does not know that.
  return withSpares(policy, busiest, busiest + lately.at(-1).count);
}

function ceilingOf(world, policy, from: number, time: number, excuses) {
  const { truth, scenario } = world;
  const { metric, interval, ofNode } = scenario.signal;
  const span = slackAt(world, policy, time, excuses) + windowOf(policy) + interval;
  const recent = truth.between(time - span, time);
  if (excuses.has('impostor') && ofNode && recent.some(({ impostor, silent }) => impostor && silent > 0))
    return Infinity;
  let load =
    (policy.type === 'adaptive' ? highestForecast(truth, time) : most(recent, ({ load }) => load)) * (1 + MARGIN);
  const value = most(recent, ({ value }) => value) * (1 + MARGIN);
  const unseen = metric === 'mean' && !scenario.listed && recent.some(({ serving, count }) => serving < count);
  if (excuses.has('unseen_fleet') && unseen) load = Math.max(load, value * from);
  const dark = recent.some(({ silent, failed, serving, uneven }) => silent === 1 || failed || serving === 0 || uneven);
  const fallback = (dark && policy.fallback?.count) || 0;
  if (policy.type !== 'threshold') {
    const needed = neededFor(scenario, policy, load, truth.between(time - span - FORECAST_HOLD, time));
    return Math.max(2 * needed, needed + 1, fallback);
  }
  const step = stepOf(policy.high.add, from);
  const breaches = (ofNode && value > policy.high.above) || (policy.missing === 'breach' && dark);
  // The instances' own values show how many are needed, and so that those on order will do.
  const present = Math.min(
    from,
    most(recent, ({ serving }) => serving),
  );
  const asked = breaches ? from : Math.max(present, ofNode ? 0 : fewestFor(policy, load));
  // Where those that serve do breach, the policy asks for a step, and may order it once more if it does not come.
  const replaced = !ofNode && value > policy.high.above ? present + 2 * stepOf(policy.high.add, present) : 0;
  return Math.max(2 * asked, asked + step, replaced, fallback);
}

/** The highest count to which the policies may scale out from `from`. */
export function ceilingAt(world, from: number, time: number, excuses) {
  const { scenario } = world;
  const ceilings = scenario.policies.filter(readsLoad).map((policy) => ceilingOf(world, policy, from, time, excuses));
  // One step past a minimum, as when a broken instance is replaced before it is deleted.
  return Math.max(from, boundsAt(scenario, world.shownAt(time)).min + 1, ...ceilings);
}
