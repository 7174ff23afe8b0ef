import type { FleetSize } from '../../model/observation.js';

/** A start that takes longer than this has gone wrong, and says nothing about the next. */
const LONGEST_BOOT = 3600;

/** Measures the time from ordering instances until that many serve. */
export class BootTimer {
  private ordered: number | undefined;
  private order: { count: number; at: number } | undefined;

  /** Returns a boot time as one ends. */
  watch({ ordered, serving }: FleetSize, now: number): number | undefined {
    const before = this.ordered;
    this.ordered = ordered;
    if (this.order && (ordered < this.order.count || now - this.order.at > LONGEST_BOOT)) this.order = undefined;
    if (before !== undefined && ordered > before) this.order ??= { count: ordered, at: now };
    if (!this.order || serving < this.order.count) return undefined;
    const took = now - this.order.at;
    this.order = undefined;
    return took;
  }
}
