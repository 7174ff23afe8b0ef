import { boundsAt, clamp, DOUBT, IN_FLIGHT, STATUS_INTERVAL, windowOf } from './model.js';

/** For a tick, and the requests that follow it. */
const PROMPTLY = 3;
const LONGEST_BACKOFF = 300;
/** From the third change by someone else, a pin waits this long before it answers. */
const RIVAL_WAIT = 60;

/** Checks that the moves which are owed come in time: to the bounds, a pin or a fallback, and out during a drain. */
export class Promptness {
  private darkSince: number | undefined;
  private outOfPlaceSince: number | undefined;

  constructor(private readonly world) {}

  /** An operator asks for a count. Where only a drain is under way, the machines that it lacks are ordered at once. */
  noteRequest(to?: number) {
    const { world } = this;
    const { fleet, server } = world;
    const from = fleet.count;
    if (!(to > from + fleet.phantoms.size - fleet.draining.length) || !this.onlyDrains || fleet.leftovers > 0) return;
    world.time.after(PROMPTLY, () => {
      const hindered = world.server !== server || world.failedAt > world.time.now - 2 * PROMPTLY;
      if (!hindered) world.check('drain_aside', fleet.count > from, () => `a drain holds back a scale-out to ${to}`);
    });
  }

  /** Whether the latest execution does nothing but wait for machines to finish their jobs. */
  private get onlyDrains() {
    const { execution, fleet } = this.world;
    return execution.drains && fleet.draining.length > 0;
  }

  /** The count is within its bounds, or at its pin, soon after nothing keeps Tidemark from putting it there. */
  step() {
    const { world } = this;
    const { now } = world.time;
    const { fleet } = world;
    const { lastChange, outsideChanges } = world.judge;
    const { count } = fleet;
    const pin = world.operator.overrideAt('pin', now);
    const bounds = boundsAt(world.scenario, world.shownAt(now));
    const fallback = this.fallback();
    const wanted = pin?.to ?? clamp(Math.max(count, fallback), bounds);
    const property = pin ? 'pin' : wanted === clamp(count, bounds) ? 'bounds' : 'fallback';
    const hindered =
      wanted === count ||
      !world.server ||
      (world.server.isExecuting() && !this.onlyDrains) ||
      (wanted < count && world.removals.mayBeHeld) ||
      (fleet.phantoms.size > 0 && now < world.unreadAt + DOUBT + PROMPTLY) ||
      world.operator.mayBeOverridden(pin ? 'pause' : undefined) ||
      world.fault('status_fails') ||
      now < world.failedAt + LONGEST_BACKOFF + IN_FLIGHT;
    const seemsRight = !hindered && count < wanted && count + fleet.heardPhantoms >= wanted;
    if (seemsRight) world.exemptOnce('phantoms');
    if (hindered || seemsRight) {
      if (this.outOfPlaceSince !== undefined) world.check(pin ? 'pin' : 'bounds', true);
      if (fallback > 0 && wanted === count && Math.floor(now) % 60 === 0) world.check('fallback', true);
      this.outOfPlaceSince = undefined;
      return;
    }
    this.outOfPlaceSince ??= now;
    const { after_out, after_in } = world.scenario.cooldown;
    const outside = lastChange && !lastChange.execution;
    const allowed =
      PROMPTLY +
      (outside ? STATUS_INTERVAL : 0) +
      (pin && outsideChanges >= 3 ? RIVAL_WAIT : 0) +
      (pin || count < bounds.min ? 0 : Math.max(after_out, after_in));
    if (now - Math.max(this.outOfPlaceSince, lastChange?.at ?? 0) <= allowed) return;
    if (count > wanted && count - fleet.leftovers <= wanted) world.exemptOnce('leftovers');
    else world.check(property, false, () => `the count has been ${count} for ${allowed} s, and must be ${wanted}`);
  }

  /** The largest fallback that is due, because the node's only source has given nothing for long enough. */
  private fallback() {
    const { world } = this;
    const { now } = world.time;
    const { policies, signal } = world.scenario;
    const dark = world.server && world.fault('query_fails') && !world.fault('server_clock');
    this.darkSince = dark ? (this.darkSince ?? now) : undefined;
    if (!dark) return 0;
    const isDue = (policy) =>
      now - this.darkSince > policy.fallback?.after + 2 * windowOf(policy) + 5 * signal.interval;
    return Math.max(0, ...policies.filter(isDue).map(({ fallback }) => fallback.count));
  }
}
