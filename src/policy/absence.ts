import type { InstanceObservation, NoValueCause } from '../model/observation.js';
import type { Rule } from '../model/rule.js';

/** An instance without a value that counts, and how long it has been so. Forgotten as soon as it has one. */
export interface Absence extends Pick<InstanceObservation, 'instance' | 'createdAt' | 'standing' | 'heardLately'> {
  status: 'settling' | 'blind' | 'lost';
  cause: NoValueCause | 'unready';
  /** The first start since it last had a value. Later restarts earn no more time to settle. */
  settlingFrom: number | undefined;
  blindSince: number | undefined;
  countsAsZero: boolean;
}

/** @param settleFor Warm-up plus two windows. */
export function trackAbsence(
  { instance, createdAt, startedAt, reading, standing, heardLately }: InstanceObservation,
  earlier: Absence | undefined,
  settleFor: number,
  lostAfter: number,
  now: number,
): Absence {
  const before = earlier?.createdAt === createdAt ? earlier : undefined;
  const from = before?.settlingFrom ?? startedAt;
  const settling = from === undefined || now < from + settleFor;
  const blindSince = settling ? undefined : (before?.blindSince ?? now);
  return {
    instance,
    createdAt,
    standing,
    heardLately,
    status: blindSince === undefined ? 'settling' : now - blindSince >= lostAfter ? 'lost' : 'blind',
    cause: reading.kind === 'none' ? reading.cause : 'unready',
    // A place that is yet to be filled starts again with each order, and must not settle again.
    settlingFrom: settling || isPending({ standing }) ? from : before?.settlingFrom,
    blindSince,
    countsAsZero: false,
  };
}

export function isSameAbsence(one: Absence, other: Absence): boolean {
  return (
    one.instance === other.instance &&
    one.createdAt === other.createdAt &&
    one.standing === other.standing &&
    one.heardLately === other.heardLately &&
    one.status === other.status &&
    one.cause === other.cause &&
    one.settlingFrom === other.settlingFrom &&
    one.blindSince === other.blindSince &&
    one.countsAsZero === other.countsAsZero
  );
}

/** Blind for a whole window, so the others' values describe the node without it. */
export function isOverdue({ blindSince }: Absence, { window }: Rule, now: number): boolean {
  return blindSince !== undefined && now - blindSince >= window;
}

/** A place in a count driver's count that no instance has filled. */
export function isPending({ standing }: Pick<Absence, 'standing'>): boolean {
  return standing === 'missing' || standing === 'awaited';
}
