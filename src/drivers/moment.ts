import { uptime } from 'node:os';
import { systemClock } from '../util/clock.js';
import { BOOT_ID } from './process-identity.js';

/** A moment from which a later life of the server can still measure. It is real time, which is what processes run in. */
export type Moment = { wall: number; boot: string; uptime: number };

export function thisMoment(): Moment {
  return { wall: systemClock.now(), boot: BOOT_ID, uptime: uptime() };
}

/** By the machine's uptime where that is the same machine, since the wall clock may have stepped. */
export function secondsSince(moment: Moment): number {
  const sameBoot = BOOT_ID !== '' && moment.boot === BOOT_ID;
  return Math.max(0, sameBoot ? uptime() - moment.uptime : systemClock.now() - moment.wall);
}
