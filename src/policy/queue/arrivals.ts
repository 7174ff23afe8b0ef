import type { Step } from './step.js';

/** How fast jobs come, in jobs a second. */
export interface Arrivals {
  /** Over enough time to be steady. */
  rate: number;
  /** Over less, to notice a change. */
  recent: number;
  /** Of the last step alone. */
  last: number;
  /** The seconds behind `rate`, so that its first steps are not averaged with zeros. */
  seen: number;
  /** Seconds since a job last came. */
  quietFor: number;
}

export const NO_ARRIVALS: Arrivals = { rate: 0, recent: 0, last: 0, seen: 0, quietFor: 0 };

/** In standard deviations of a count of random arrivals. */
const BATCH = 4;
const CHANGE = 3;

/** @param span The seconds over which the rate is averaged. */
export function withArrivals(before: Arrivals, { seconds, arrived }: Step, span: number): Arrivals {
  const expected = Math.max(0, before.rate) * seconds;
  // A thousand jobs at once are a backlog. They are a rate only if the next step brings as many.
  const usual = Math.max(before.last * seconds, expected + BATCH * Math.sqrt(expected) + 0.25);
  const present = Math.min(arrived, usual) / seconds;
  const seen = Math.min(span, before.seen + seconds);
  const toward = (mean: number, over: number): number => mean + (present - mean) * Math.min(1, seconds / over);
  const recent = toward(before.recent, Math.min(seen, span / 4));
  const rate = toward(before.rate, seen);
  const noise = Math.sqrt(Math.max(rate, 1 / span) / (span / 2));
  const changed = Math.abs(recent - rate) > CHANGE * noise;
  return {
    rate: changed ? recent : rate,
    recent,
    last: arrived / seconds,
    seen,
    quietFor: arrived > 0 ? 0 : before.quietFor + seconds,
  };
}
