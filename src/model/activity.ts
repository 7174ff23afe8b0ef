import { setsCount } from './driver-spec.js';
import { LIMITS } from './limits.js';
import type { NodeRecord } from './records.js';
import type { BusyValues } from './removal.js';

interface Latest {
  time: number;
  value: number;
  /** The earlier of its time and its arrival, so that neither a late sample nor a fast clock passes for fresh. */
  asOf: number;
}

/** Each instance's latest value of a node's busy metric. An average would call one idle that has just taken a job. */
export class Activity {
  private readonly latest = new Map<string, Latest>();

  constructor(
    readonly metric: string,
    readonly staleAfter: number,
  ) {}

  /** A value that is negative, or ends the series, makes the instance's unknown. */
  add(instance: string, time: number, value: number, arrival: number): void {
    const known = this.latest.get(instance);
    if (known && time < known.time && arrival - known.asOf <= this.staleAfter) return;
    if (!known && this.latest.size >= LIMITS.reportersPerNode) this.forgetStale(arrival);
    if (known || this.latest.size < LIMITS.reportersPerNode)
      this.latest.set(instance, { time, value, asOf: Math.min(time, arrival) });
  }

  /** @param startOf When an instance last started. A value from before that is not its own. */
  fresh(
    { spec, state }: Pick<NodeRecord, 'spec' | 'state'>,
    startOf: (instance: string) => number | undefined,
    now: number,
  ): BusyValues {
    this.forgetStale(now);
    // Without a list, only its falling silent tells that the last scale-in has removed an instance.
    const since = !state.ready && state.lastChange?.direction === 'in' ? state.lastChange.at : 0;
    const countsFrom = setsCount(spec.driver) ? () => since : startOf;
    const values = new Map<string, number>();
    for (const [instance, { value, asOf }] of this.latest)
      if (value >= 0 && asOf >= (countsFrom(instance) ?? Number.POSITIVE_INFINITY)) values.set(instance, value);
    return values;
  }

  private forgetStale(now: number): void {
    for (const [instance, { asOf }] of this.latest) if (now - asOf > this.staleAfter) this.latest.delete(instance);
  }
}
