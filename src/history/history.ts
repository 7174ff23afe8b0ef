import { LIMITS } from '../model/limits.js';
import type { DeploymentRef, Point, Sample, SeriesRef } from '../model/sample.js';
import { TidemarkError } from '../util/errors.js';

export interface HistoryQuery extends DeploymentRef {
  node?: string;
  instance?: string;
  metrics?: readonly string[];
  /** Both ends are included. */
  from: number;
  to: number;
  /** Averages each run of this many whole seconds, counted from the epoch, into one point at its start. */
  step?: number;
}

export interface HistorySeries extends Omit<SeriesRef, keyof DeploymentRef> {
  /** In order of time, and one to a time: the last one written. */
  points: Point[];
}

/** Keeps samples for charts, backtests and refilling windows. No decision waits on it. */
export interface History {
  /** Such as `embedded`. */
  readonly backend: string;
  /** Why the latest write failed; undefined while writes succeed. */
  readonly fault: string | undefined;
  /** Never throws and never waits. What cannot be kept is counted. The end of a series is not kept. */
  append(samples: Iterable<Sample>): void;
  query(query: HistoryQuery): Promise<HistorySeries[]>;
  /** Writes what is buffered. Safe to call twice. */
  close(): Promise<void>;
}

export function tooManyPoints(): TidemarkError {
  const message = `the answer would pass the limit of ${LIMITS.pointsPerQuery} points; ask for less time, one metric, or a step`;
  return new TidemarkError('too_many_points_error', message);
}
