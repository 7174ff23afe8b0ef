import { DOUBT, readsLoad, windowOf } from './model.js';

const LOOK_EVERY = 20;
/** For a fault that the next poll or request finds. */
const FOUND_IN = 45;

/**
 * For each lasting fault: whether it is there, how long it may go unshown, and the conditions that show it.
 * A fault that is `reset` by a change of the fleet gets its time again, since new instances are given time to settle.
 */
function lastingFaults(world) {
  const { fleet, scenario, truth } = world;
  const { signal, warmup, driver, listed } = scenario;
  const readers = scenario.policies.filter(readsLoad);
  const strict = readers.filter(({ missing }) => missing !== 'zero');
  const settle = warmup + 2 * Math.max(0, ...readers.map(windowOf)) + 3 * signal.interval + FOUND_IN;
  const latest = () => truth.seconds.at(-1);
  const onlyRefusersAreSilent = () =>
    !signal.ofNode &&
    fleet.serving
      .filter(({ agent }) => world.time.now - agent.deliveredAt > signal.interval)
      .every(({ refusedAt, agent }) => world.time.now >= Math.max(refusedAt, agent.heardAt) + DOUBT);
  const seesFleet = listed || (!signal.ofNode && strict.length > 0);
  return {
    silence: {
      holds: () => strict.length > 0 && latest().silent > 0 && !latest().impostor && world.fault('silence'),
      within: settle + Math.max(0, ...readers.map(windowOf)),
      reset: true,
      shown: ['blind', 'capacity_missing'],
      // One that has failed to stop leaves the count after such a silence, and shows as a failure from then on.
      alsoShown: () => (onlyRefusersAreSilent() ? ['failing'] : []),
    },
    query: { holds: () => readers.length > 0 && latest().failed, within: FOUND_IN, shown: ['source_failing'] },
    capacity: {
      holds: () =>
        driver !== 'instances' &&
        seesFleet &&
        latest().serving < fleet.count &&
        !latest().impostor &&
        !world.fault('pods_forbidden') &&
        !world.fault('status_fails'),
      within: settle + 240,
      reset: true,
      // With no list, an instance that never came looks like one whose agent is silent.
      shown: listed ? ['capacity_missing'] : ['capacity_missing', 'blind'],
    },
    refusals: {
      holds: () => world.fault('writes_fail')?.at < world.refusedAt && world.refusedAt > world.actedAt,
      within: FOUND_IN,
      reset: true,
      shown: ['failing'],
    },
    status: {
      holds: () => (world.fault('status_fails') || world.fault('pods_forbidden')) && !world.server.isExecuting(),
      within: FOUND_IN,
      shown: ['source_failing', 'failing'],
    },
    strangers: {
      holds: () => world.fault('strangers')?.count > 1,
      within: FOUND_IN,
      shown: ['unmatched'],
    },
    pin: { holds: () => world.operator.overrideAt('pin', world.time.now), within: 1, shown: ['pinned'] },
    pause: { holds: () => world.operator.overrideAt('pause', world.time.now), within: 1, shown: ['paused'] },
  };
}

/** Checks that every lasting fault shows in the node's status. */
export class Conditions {
  private readonly faults;

  constructor(private readonly world) {
    this.faults = Object.entries(lastingFaults(world)).map(([name, fault]) => ({ name, ...fault, since: undefined }));
  }

  step(second: number) {
    const { world } = this;
    if (world.active.length === 0) {
      for (const fault of this.faults) fault.since = undefined;
      return;
    }
    const changed =
      world.truth.seconds.at(-2)?.count !== world.fleet.count ||
      world.fleet.machines.some(({ orderedAt }) => orderedAt > world.time.now - 1);
    // After a step of its clock, the server starts afresh.
    const running = world.server && world.shownAt(second + 1) - world.shownAt(second) === 1;
    for (const fault of this.faults) {
      const holds = running && fault.holds() && !(fault.reset && changed);
      fault.since = holds ? (fault.since ?? second) : undefined;
    }
    if (second % LOOK_EVERY !== 0) return;
    const due = this.faults.filter(({ since, within }) => second - since >= within);
    if (due.length > 0) world.attempt(this.look(due, second));
  }

  private async look(due, second: number) {
    const { conditions, unmatched } = await this.world.server.status();
    const all = unmatched > 0 ? [...conditions, 'unmatched'] : conditions;
    for (const { name, shown, alsoShown, since } of due)
      this.world.check(
        `shows_${name}`,
        shown.concat(alsoShown?.() ?? []).some((condition) => all.includes(condition)),
        () => `after ${second - since} s, status has [${all}], and none of [${shown}]`,
      );
  }
}
