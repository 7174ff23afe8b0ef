import { FOR_GOOD } from './faults.js';
import { isLeftover } from './fleet.js';
import { ceilingAt, floorAt } from './limits.js';
import { boundsAt, IN_FLIGHT, nextCount, readsLoad, STATUS_INTERVAL } from './model.js';
import { EXCUSES } from './names.mjs';

/** A write of the count that Tidemark has on record, to settle a doubt. */
const isRepeat = (execution) => execution && execution.from === execution.to;

/** Judges each change of the true count. */
export class Judge {
  lastChange;
  private lastHeal;
  outsideChanges = 0;

  constructor(private readonly world) {}

  /** A change that Tidemark has made. `removed` are the machines that it took away. */
  move({ from, to, removed, execution, doubt }) {
    const { world } = this;
    const { bounds, driver } = world.scenario;
    const { workflow, by } = execution;
    if (workflow === 'heal') return this.heal(removed, execution);
    execution.start ??= { count: from, lastChange: this.lastChange };
    // Clearing away a machine that did not come up in its time takes no capacity, nor does replacing an old one with a new.
    const isLoss = ({ up, givenUp, madeBy }) =>
      up && !givenUp && (madeBy === execution.id || to < execution.start.count);
    const lowers = to < from && (driver !== 'instances' || removed.some(isLoss));
    if (workflow === 'scale') world.removals.judge(removed, execution);
    if (to > from && to > bounds.max && to - world.fleet.refusingBeside(execution) <= bounds.max)
      world.exempt('refused_drain');
    else if (to > from) world.check('bounds', to <= bounds.max, () => `${to} is above the maximum`);
    else if (
      lowers &&
      workflow === 'scale' &&
      !removed.every((machine) => driver === 'instances' && world.fault('hang', machine))
    )
      world.check('bounds', this.reaches(to, bounds.min), () => `${to} is below the minimum`);
    if (driver !== 'instances') {
      const again = execution.changes > 0 && this.lastChange.execution === execution;
      world.check('doubled', !again, () => 'one execution has changed the count twice');
    }
    if (workflow === 'scale' && by !== 'operator' && (lowers || to > from))
      this.policyMove(from, to, removed, execution, doubt);
    execution.changes++;
    if (workflow !== 'scale') return;
    // A scale-out stays one, even where it ends by clearing away what an earlier execution left.
    execution.raised ||= to > from;
    // An operator's scale-out that fails is taken back whole, and the count has then not changed.
    const undone = by === 'operator' && driver === 'instances' && execution.raised && to === execution.start.count;
    if ((lowers || to > from) && !undone) this.noteChange(from, to, execution);
    else
      this.lastChange =
        this.lastChange?.execution === execution && to > execution.start.count
          ? this.lastChange
          : execution.start.lastChange;
  }

  /** @param execution Undefined where someone else made the change. */
  noteChange(from: number, to: number, execution?) {
    const { time, refusedAt, scenario } = this.world;
    this.lastChange = {
      // The cooldown of a drain starts as it is ordered.
      at: execution && to < from && !execution.raised && scenario.driver === 'instances' ? execution.at : time.now,
      from,
      to,
      execution,
      answerLost: refusedAt === time.now,
      before: this.lastChange,
    };
    if (!execution) this.outsideChanges++;
  }

  madeTwice({ name }) {
    this.world.check('doubled', false, () => `${name} is created, and exists already`);
  }

  private policyMove(from: number, to: number, removed, execution, doubt?: number) {
    const { world } = this;
    const { now } = world.time;
    const direction = to > from ? 'out' : 'in';
    // One that is in its last second may still be restored.
    const ending = world.operator.overrideAt('pin', execution.at - 1);
    const pin = world.operator.overrideAt('pin', execution.at) ?? (ending?.to === to ? ending : undefined);
    if (pin) {
      const toward = Math.abs(to - pin.to) < Math.abs(from - pin.to);
      const restores = to === pin.to || (toward && (world.scenario.driver === 'instances' || world.removals.mayBeHeld));
      return world.check(
        'pin',
        restores || (to < from && this.reaches(to, pin.to)),
        () => `the count is pinned at ${pin.to}`,
      );
    }
    if (world.scenario.faults.some(({ kind }) => kind === 'pause'))
      world.check(
        'pause',
        !world.operator.overrideAt('pause', execution.at, direction),
        () => `scale-${direction} is paused`,
      );

    // A webhook's status and its write are two requests, and nothing can close the gap between them.
    const raced = !this.lastChange?.execution && now - this.lastChange?.at <= 2 * world.scenario.latency + 0.001;
    if (raced && world.scenario.driver !== 'kubernetes') return world.exempt('raced');

    // With no answer and no way to read the count, only asking for the most that it may be settles it safely.
    const { lastChange } = this;
    const unanswered = !world.scenario.readable || world.fault('status_fails');
    if (unanswered && to > from && to === doubt) return world.exempt('unknown_outcome');

    if (unanswered && to > from && doubt > from) {
      world.exempt('unknown_outcome');
      from = Math.min(doubt, to);
    }
    const unread = world.fault('status_fails')?.at < lastChange?.at + STATUS_INTERVAL && !lastChange.execution;
    if (unread && world.scenario.driver !== 'kubernetes' && to > this.knownCount())
      return this.uncheckedMove(this.knownCount(), from, to, removed);

    const bounds = boundsAt(world.scenario, world.shownAt(execution.at));
    const within = direction === 'out' ? to - world.fleet.leftovers <= bounds.max : this.reaches(to, bounds.min);
    world.check('bounds', within, () => `the schedule allows ${bounds.min} to ${bounds.max}`);
    if (execution.changes === 0 && from >= bounds.min)
      this.cooldown(execution, direction, unanswered && (lastChange?.answerLost || isRepeat(lastChange?.execution)));

    if (direction === 'in') this.drops(from, to);
    if (
      world.scenario.driver === 'instances' &&
      !this.isWithinLimits(from, to) &&
      this.isExcusedByDoubt(from, to, removed)
    )
      return;
    const limitAt = direction === 'out' ? ceilingAt : floorAt;
    const limit = (excuses) => {
      // Undoing a scale-out is a new move, and not a late one.
      const undoing = direction === 'in' && execution.raised;
      const decided = excuses.has('in_flight') && !undoing ? Math.max(execution.at, now - IN_FLIGHT) : now;
      const limits = [...new Set([now, decided])].map((time) => limitAt(world, from, time, excuses));
      return direction === 'out' ? Math.max(...limits) : Math.min(...limits);
    };
    const passes = (excuses) => (direction === 'out' ? to <= limit(excuses) : to >= limit(excuses));
    const granted = new Set(passes(new Set()) ? [] : EXCUSES);
    const passed = granted.size === 0 || passes(granted);
    world.check(`scale_${direction}`, passed, () => `by the truth it may go to ${limit(granted)}`);
    if (!passed) return;
    for (const excuse of [...granted].reverse()) if (granted.delete(excuse) && !passes(granted)) granted.add(excuse);
    for (const excuse of granted) world.exempt(excuse);
  }

  private reaches(count: number, min: number) {
    const excused = count < min && count + this.world.fleet.heardPhantoms >= min;
    if (excused) this.world.exempt('phantoms');
    return count >= min || excused;
  }

  private isWithinLimits(from: number, to: number) {
    const limit = (to > from ? ceilingAt : floorAt)(this.world, from, this.world.time.now, new Set(EXCUSES));
    return to > from ? to <= limit : to >= limit;
  }

  /** Whether the move is right for the fleet as it must seem, where stops have failed and no sample tells their outcome. */
  private isExcusedByDoubt(from: number, to: number, removed) {
    const { world } = this;
    const { leftovers, heardPhantoms } = world.fleet;
    const cleared = removed.filter(isLeftover).length;
    const name = [
      leftovers + cleared > 0 &&
        (to > from
          ? this.isWithinLimits(from - leftovers, to - leftovers)
          : this.isWithinLimits(from, Math.min(from, to + cleared))) &&
        'leftovers',
      to < from && heardPhantoms > 0 && this.isWithinLimits(from, Math.min(from, to + heardPhantoms)) && 'phantoms',
    ].find(Boolean);
    if (name) world.exempt(name);
    return Boolean(name);
  }

  /** A scale-out from the count that was last read, to a target that someone has changed while it could not be read. */
  private uncheckedMove(known: number, from: number, to: number, removed) {
    const { world } = this;
    const { scenario, time } = world;
    const most = ceilingAt(world, known, time.now, new Set(EXCUSES));
    world.check('scale_out', to <= most, () => `by the truth it may go from ${known} to ${most}`);
    if (to >= from) return;
    const readsInstances = !scenario.signal.ofNode && scenario.policies.some(readsLoad);
    const since = time.now - scenario.signal.interval;
    const isHeard = ({ agent, upAt }) => agent?.heardAt >= since && upAt < since - scenario.warmup - IN_FLIGHT;
    const heard = readsInstances ? [...world.fleet.machines, ...removed].filter(isHeard).length : 0;
    world.check('scale_in', heard <= to, () => `${heard} instances report, and a scale-out cuts them to ${to}`);
    world.exempt('unread_target');
  }

  /** Once the load has gone, what a lasting quota kept from coming goes in one step. */
  private drops(from: number, to: number) {
    const { world } = this;
    const { scenario, truth, active, time } = world;
    if (active.length !== 1 || active[0].for !== FOR_GOOD) return;
    const memory = Math.max(...scenario.policies.map((policy) => 2 * policy.window + (policy.in?.stability ?? 0)));
    const recent = truth.between(time.now - memory, time.now);
    const { most } = active[0];
    const peak = Math.max(...recent.map(({ load }) => load));
    const steady = recent.every(({ serving, uneven }) => serving === most && !uneven);
    // What was ordered is given `warmup` and two windows to come, from the poll that shows the lack.
    const ordered = truth.between(time.now - memory - scenario.warmup - STATUS_INTERVAL - 2, time.now);
    if (
      steady &&
      ordered.every(({ count, unlisted }) => count > most && !unlisted) &&
      nextCount(scenario, most, peak, time.now) < most
    )
      world.check('drops', to <= most, () => `only ${most} of ${from} came, and the load has gone`);
  }

  /** The count before the changes that others have made since the target could last be read. */
  private knownCount() {
    const readAt = this.world.fault('status_fails').at - STATUS_INTERVAL;
    let change = this.lastChange;
    while (change.before && !change.before.execution && change.before.at > readAt) change = change.before;
    return change.from;
  }

  /** @param doubted Whether Tidemark has had no word that the last change took place. */
  private cooldown(execution, direction: string, doubted: boolean) {
    const { world, lastChange } = this;
    if (!lastChange) return;
    const { after_out, after_in } = world.scenario.cooldown;
    const length = lastChange.execution?.raised || lastChange.to > lastChange.from ? after_out : after_in;
    const waited = Math.max(0, execution.at - lastChange.at);
    if (length === 0) return;
    if (waited < length - 1) {
      if (doubted) return world.exempt('unknown_outcome');
      if (world.steppedUnseen(lastChange.at)) return world.exempt('unseen_step');
      const { before, execution: ours } = lastChange;
      const since = Math.max(world.unreadAt, before?.at + (ours ? 0 : Math.max(after_out, after_in)));
      if (before && !before.execution && lastChange.at <= since + STATUS_INTERVAL) return world.exempt('changed_twice');
      // A scale-out that finds another count is decided again, and the manual lets it go ahead at once.
      const found = execution.previous.changes === 0 && execution.previous.at >= lastChange.at - IN_FLIGHT;
      if (!ours && found && direction === 'out') return;
    }
    world.check(
      'cooldown',
      waited >= length - 1,
      () => `${waited.toFixed(0)} s of a cooldown of ${length} s have passed`,
    );
  }

  private heal(removed, execution) {
    const { world } = this;
    const { after, cooldown } = world.scenario.policies.find(({ type }) => type === 'heal');
    for (const { name, agent } of removed) {
      const silence = execution.at - (execution.heard.get(agent) ?? -Infinity);
      // A heal that failed has left its instance half built, and is repeated.
      const repeated = execution.lastHeal && world.refusedAt >= execution.lastHeal.at;
      world.check(
        'heal',
        repeated || silence >= after - 1,
        () => `${name} is healed after ${silence.toFixed(0)} s of silence`,
      );
      const waited = execution.at - (this.lastHeal ?? -Infinity);
      world.check('doubled', waited >= cooldown - 1, () => `two heals are ${waited.toFixed(0)} s apart`);
      this.lastHeal = execution.at;
    }
  }
}
