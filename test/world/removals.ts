/** For the server to take a sample in, and to act. */
const MOMENT = 3;
/** The default of `scale_in.stale_after`. */
const STALE_AFTER = 30;

/** Judges which machines a scale-in takes, and how. */
export class Removals {
  private readonly protections = [];

  constructor(private readonly world) {}

  noteProtection(machine, length: number) {
    const { now } = this.world.time;
    // Asking again starts the time afresh.
    for (const each of this.protections) if (each.machine === machine) each.until = Math.min(each.until, now);
    this.protections.push({ machine, at: now, until: now + length });
  }

  /** Whether a machine may have to stay, so that the count cannot fall as far as it should. */
  get mayBeHeld() {
    const { world } = this;
    const { now } = world.time;
    const isHeld = ({ lag, uneven, active, serving, count }) => lag || uneven || active > 0 || serving < count;
    return (
      this.protections.some(({ at, until }) => now <= until + MOMENT || world.steppedUnseen(at)) ||
      (world.scenario.scaleIn?.only_idle && world.truth.between(now - 4 * STALE_AFTER, now).some(isHeld))
    );
  }

  /** @param removed The machines that a scale has just told to stop, or taken away. */
  judge(removed, execution) {
    const { world } = this;
    const { scaleIn } = world.scenario;
    const known = execution.at - this.delay(execution.at);
    for (const machine of removed.filter(({ up, givenUp, refusedAt }) => up && !givenUp && !refusedAt)) {
      const { name } = machine;
      if (this.protections.length > 0)
        world.check('protected', !this.isProtected(machine, execution), () => `${name} is protected, and is removed`);
      if (!scaleIn || machine.madeBy === execution.id) continue;
      const busy = (machine.job ?? machine.lostJob)?.since < known;
      if (scaleIn.only_idle) world.check('only_idle', !busy, () => `${name} has long been busy, and is removed`);
      else if (this.isOrderly(execution)) {
        const idle = busy && world.fleet.serving.find((other) => this.isSurelyIdle(other, known));
        world.check('idle_first', !idle, () => `${name} is busy and is removed, while ${idle.name} is idle`);
      }
    }
  }

  /** A driver that can stop a machine is never asked to delete one in the middle of a job, except by a heal. */
  deleted(machine, execution) {
    const { scenario } = this.world;
    if (scenario.jobs && scenario.stops && execution.workflow === 'scale')
      this.world.check('not_killed', !machine?.job, () => `${machine.name} is deleted in the middle of a job`);
  }

  /** Seconds before a choice within which a job may have begun or ended unknown to the server. */
  private delay(time: number) {
    const { truth, scenario } = this.world;
    const recent = truth.between(time - 4 * STALE_AFTER, time);
    const lag = Math.max(...recent.map((second) => second.lag));
    return MOMENT + (recent.some(({ uneven }) => uneven) ? STALE_AFTER + lag : scenario.signal.interval);
  }

  /** Whether every value is known. One that is not goes after the busy ones, or first once it is lost. */
  private isOrderly({ at }) {
    const { truth, scenario, time } = this.world;
    const isFresh = scenario.skew + scenario.signal.interval < STALE_AFTER;
    return isFresh && !truth.between(at - 10 * STALE_AFTER, time.now).some(({ uneven }) => uneven);
  }

  private isSurelyIdle(machine, since: number) {
    const { job, idleSince = 0, upAt, givenUp, refusedAt } = machine;
    const wasProtected = this.protections.some((each) => each.machine === machine);
    return !job && idleSince < since && upAt < since - STALE_AFTER && !givenUp && !refusedAt && !wasProtected;
  }

  private isProtected(machine, execution) {
    const { world } = this;
    const holds = ({ at, until }) => at < execution.at && world.time.now < until - 1 && !world.steppedUnseen(at);
    return this.protections.some((each) => each.machine === machine && holds(each));
  }
}
