import type { Clock } from '../util/clock.js';
import type { NodeState, Override } from './node-state.js';

/** Seconds. A smaller step is left to pass by itself. */
const LEAST_STEP = 2;

/** Returns a function that gives the seconds by which the wall clock has stepped since its last call, or 0. */
export function watchForSteps(clock: Clock): () => number {
  let offset = clock.now() - clock.monotonic();
  return () => {
    const before = clock.monotonic();
    const wall = clock.now();
    // A process that is frozen between the two readings would seem to have stepped.
    if (clock.monotonic() - before > LEAST_STEP / 2) return 0;
    const step = wall - before - offset;
    offset += step;
    return Math.abs(step) < LEAST_STEP ? 0 : step;
  };
}

/** @param isPast Whether it is the time of something that has happened, and not the end of a wait. */
export type Retime = (time: number, isPast: boolean) => number;

function mapValues<T>(record: Record<string, T>, change: (value: T) => T): Record<string, T> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}

/** A pin, a pause or the like, with the same length. */
export function retimedWait<T extends Partial<Override>>(wait: T, retime: Retime): T {
  if (wait?.until === undefined) return wait;
  if (wait.since === undefined) return { ...wait, until: retime(wait.until, false) };
  const since = retime(wait.since, true);
  return { ...wait, since, until: wait.until + (since - wait.since) };
}

/** The state with each of its times passed through `retime`. */
export function retimed(state: NodeState, retime: Retime): NodeState {
  const past = (time: number): number => retime(time, true);
  const ending = <T extends Partial<Override>>(wait: T): T => retimedWait(wait, retime);
  const { installedAt, lastChange, pin, pause, backoff, uncertain, outsideChanges, triggeredAt, heals } = state;
  const { triggerCooldownUntil, leftListAt, kills, shadow } = state;
  return {
    ...state,
    ...(installedAt !== undefined && { installedAt: past(installedAt) }),
    ...(lastChange && {
      lastChange: {
        ...lastChange,
        at: past(lastChange.at),
        ...(lastChange.outAfter !== undefined && { outAfter: retime(lastChange.outAfter, false) }),
      },
    }),
    ...(pin && { pin: ending(pin) }),
    ...(pause && { pause: mapValues(pause, ending) }),
    ...(backoff && {
      backoff: { ...ending(backoff), ...(backoff.opposite && { opposite: ending(backoff.opposite) }) },
    }),
    ...(uncertain && { uncertain: { ...uncertain, since: past(uncertain.since) } }),
    ...(leftListAt !== undefined && { leftListAt: past(leftListAt) }),
    ...(outsideChanges && { outsideChanges: outsideChanges.map(past) }),
    ...(triggeredAt && { triggeredAt: mapValues(triggeredAt, past) }),
    ...(triggerCooldownUntil !== undefined && { triggerCooldownUntil: retime(triggerCooldownUntil, false) }),
    ...(kills && { kills: kills.map((kill) => ({ ...kill, at: past(kill.at) })) }),
    ...(shadow?.lastChange && {
      shadow: { ...shadow, lastChange: { ...shadow.lastChange, at: past(shadow.lastChange.at) } },
    }),
    ...(heals && { heals: mapValues(heals, (heal) => ({ ...heal, at: past(heal.at) })) }),
  };
}
