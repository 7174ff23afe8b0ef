import type { NodeState } from '../model/node-state.js';
import type { InstanceObservation } from '../model/observation.js';
import type { Source } from './source.js';

export interface Reporter {
  source: Source;
  observed: InstanceObservation;
}

/** Instances share their load more evenly than this. */
const TIMES_HIGHER = 2;

export function valueIn({ observed: { reading } }: Reporter): number {
  return reading.kind === 'value' ? reading.value : 0;
}

/**
 * Where more report than the count and the target lists none, one of them is a stranger. If its value is high, no
 * scale-out lowers it, and the count would climb to the maximum. Those that came with a scale-out are surely
 * instances, so an older reporter that stays far above them all is taken for the stranger.
 */
export class Outliers {
  /** The first scale-out of a run that began with more reporters than the count, and by how many they were more. */
  private order: { at: number; surplus: number } | undefined;
  private surplus = 0;
  private count = 0;

  /** @param longest Seconds for which an ordered instance may be on its way. */
  constructor(private readonly longest: number) {}

  get isWatching(): boolean {
    return this.order !== undefined;
  }

  /** @param warming How many more report, and have no value yet. */
  among(valued: readonly Reporter[], warming: number, { count, lastChange }: NodeState, now: number): Reporter[] {
    if (count > this.count && this.surplus > 0) this.order ??= { at: lastChange?.at ?? now, surplus: this.surplus };
    if (count < this.count) this.order = undefined;
    this.count = count;
    this.surplus = valued.length - count;
    const { order } = this;
    if (!order) return [];
    // The stranger fills the place of an instance that is still on its way, and so hides the surplus.
    const hidden = now < (lastChange?.at ?? now) + this.longest ? order.surplus : 0;
    const surplus = Math.max(hidden, this.surplus + warming);
    if (surplus === 0) this.order = undefined;
    const newcomers = valued.filter(({ source }) => source.life.createdAt >= order.at);
    if (newcomers.length === 0) return [];
    const limit = TIMES_HIGHER * newcomers.reduce((most, each) => Math.max(most, valueIn(each)), 0);
    const above = valued.filter((each) => valueIn(each) > limit);
    // More than the surplus are no strangers, but instances that keep their load.
    return above.length <= surplus ? above : [];
  }
}
