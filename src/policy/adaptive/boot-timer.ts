import type { FleetSize } from '../../model/observation.js';

/** A start that takes longer than this has gone wrong, and says nothing about the next. */
const LONGEST_BOOT = 3600;

/** Measures the time from ordering instances until that many serve. */
export class BootTimer {
  private ordered: number | undefined;
  private order: { count: number; at: number } | undefined;

  /** Returns a boot time as one ends. @param fleet Undefined while nobody can say which serve, and so when one ends. */
  watch(fleet: FleetSize | undefined, now: number): number | undefined {
    if (!fleet) {
      this.ordered = undefined;
      this.order = undefined;
      return undefined;
    }
    const { ordered, serving } = fleet;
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
