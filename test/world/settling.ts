import { FOR_GOOD, LAST_FAULT } from './faults.js';
import { boundsAt, clamp, DOUBT, HEADROOM, nextCount, offeredBy, readsLoad, windowOf, workersFor } from './model.js';

/** For a back-off, or an execution's timeout, that began as the faults ended. */
const RECOVERY = 300;
/** An adaptive policy holds a forecast for five minutes, and does not scale in for five after a start. */
const ADAPTIVE_PATIENCE = 600;

/** When the last fault, change of load and schedule edge are over. */
export function calmFrom({ faults, load, policies, jobs }) {
  const ends = [
    ...faults
      .filter((fault) => fault.for !== FOR_GOOD)
      .map(
        (fault) =>
          (fault.racing ? LAST_FAULT : fault.at) +
          fault.for +
          (fault.after ?? 0) +
          (/lag|boot/.test(fault.kind) ? fault.by : 0),
      ),
    jobs ? LAST_FAULT : 0,
    ...load.map(({ at, over }) => at + over),
    ...policies.flatMap(({ opens, duration }) => (opens ? opens + (opens + duration > LAST_FAULT ? 0 : duration) : [])),
  ];
  return Math.max(...ends);
}

/** The longest that one step may take: to boot, to fill the windows, to be stable, and to cool down. */
function roundOf({ policies, boot, warmup, cooldown, signal }) {
  const waits = policies.filter(readsLoad).map((policy) => {
    const stability = policy.stability ?? (policy.in ? Math.max(60, policy.in.stability) : ADAPTIVE_PATIENCE);
    return 2 * windowOf(policy) + stability;
  });
  return boot + warmup + 2 * signal.interval + Math.max(0, ...waits) + Math.max(cooldown.after_out, cooldown.after_in);
}

/** Checks that, once the world is calm, the count comes to a right one in the stated time, and stays. */
export class Settling {
  private readonly from: number;
  private readonly steps = new Map<number, number>();
  private readonly quota;
  private mostSteps = 0;
  private backlogAt = -Infinity;
  /** Since when the count has been right. */
  private since: number | undefined;
  private excused = false;

  constructor(private readonly world) {
    this.from = calmFrom(world.scenario);
    this.quota = world.scenario.faults.find((fault) => fault.for === FOR_GOOD);
  }

  get deadline() {
    const { scenario } = this.world;
    // Where the target lists no instances, those that never came are told from silent ones only by waiting.
    const lost =
      this.quota && !scenario.listed ? Math.max(...scenario.policies.map(({ lost_after }) => lost_after)) : 0;
    const doubt = this.world.fleet.phantoms.size > 0 ? scenario.outlive + DOUBT : 0;
    return this.from + RECOVERY + doubt + lost + (this.mostSteps + 1) * roundOf(scenario);
  }

  get isOver() {
    return this.excused || this.since !== undefined;
  }

  /** Seconds from the calm to the right count. */
  get took() {
    return this.since && this.since - this.from;
  }

  step() {
    const { world } = this;
    const { now } = world.time;
    if (now < this.from + 1) return;
    const { count, serving } = world.fleet;
    // What never came goes in one step.
    const dropped = this.quota && count > serving.length;
    const steps = dropped ? 1 + this.stepsFrom(serving.length) : this.stepsFrom(count);
    // The first moves of the calm may still answer what came before it.
    if (now <= this.from + RECOVERY) this.mostSteps = Math.max(this.mostSteps, steps);
    if (steps === 0 && serving.length + this.booting() === count) {
      this.since ??= now;
      return;
    }
    this.since = undefined;
    if (now <= this.deadline) return;
    const { leftovers } = world.fleet;
    const isRightWithout = Array.from({ length: leftovers }, (_, less) => this.isRight(count - less - 1)).includes(
      true,
    );
    if (isRightWithout) {
      this.excused = true;
      return world.exemptOnce('leftovers');
    }
    const right = Array.from({ length: world.scenario.bounds.max + 1 }, (_, each) => each).filter((each) =>
      this.isRight(each),
    );
    const late = `${(now - this.from).toFixed(0)} s into the calm`;
    world.check(
      'settles',
      false,
      () => `${late}, the count is ${count} and ${serving.length} serve; right is ${right.join(' or ')}`,
    );
  }

  /** An adaptive or a queue policy may move among the counts at which it may rest, as its headroom changes. */
  private booting() {
    const { scenario, fleet, time } = this.world;
    if (this.since === undefined || !scenario.policies.some(({ type }) => /adaptive|queue/.test(type))) return 0;
    return fleet.machines.filter(({ up, orderedAt }) => !up && time.now <= orderedAt + scenario.boot + 1).length;
  }

  private next(count: number) {
    const { scenario, truth, time } = this.world;
    return nextCount(scenario, count, truth.at(time.now).load, time.now);
  }

  private isRight(count: number) {
    const { scenario, truth, time } = this.world;
    const next = this.next(count);
    if (scenario.jobTime && next < count) return this.mayHoldForQueue(count, next);
    if (scenario.jobTime && next > count) return this.mayBeAsleep(count);
    const adaptive = scenario.policies.find(({ type }) => type === 'adaptive');
    const idle = truth.at(time.now).load === 0 && scenario.bounds.min === 0;
    if (next >= count || !adaptive || idle) return next === count;
    const peak = Math.max(...scenario.load.map(({ to }) => to));
    return count <= Math.min(boundsAt(scenario, time.now).max, 2 * Math.ceil((peak * HEADROOM) / adaptive.capacity));
  }

  /** A queue policy holds headroom while jobs come, and any count while it clears a backlog. */
  private mayHoldForQueue(count: number, least: number) {
    const { scenario, truth, time, work } = this.world;
    if (count > boundsAt(scenario, time.now).max) return false;
    if (work.waiting.length > count) this.backlogAt = time.now;
    const most = least + workersFor(scenario.policies[0], truth.at(time.now).load, scenario.jobTime);
    return count <= most || time.now < this.backlogAt + roundOf(scenario);
  }

  /** Where jobs come more than `idle_after` apart, a queue policy goes to its spares between them, and wakes for the next. */
  private mayBeAsleep(count: number) {
    const { scenario, truth, time } = this.world;
    const { idle_after, spare = 0 } = scenario.policies[0];
    const { jobTime } = scenario;
    const pause = jobTime / offeredBy(truth.at(time.now).load) - jobTime;
    return pause >= idle_after && pause < Infinity && count >= clamp(spare, boundsAt(scenario, time.now));
  }

  private stepsFrom(start: number) {
    if (this.world.scenario.jobTime) return Number(!this.isRight(start));
    if (!this.steps.has(start)) {
      let steps = 0;
      for (let count = start; !this.isRight(count); count = this.next(count))
        if (++steps > 100) throw new Error('the policies that were drawn have no count to settle at');
      this.steps.set(start, steps);
    }
    return this.steps.get(start);
  }
}
