import type { SimulatedHeals } from '../simulated-heals.js';
import type { SimulatedNode } from '../simulated-node.js';
import { valuesOf } from './notation.js';
import type { PolicyTest, Series } from './plan.js';

/** Sends one series to a node, a value at a time. */
export class Feed {
  private readonly values: Iterator<number | undefined, undefined>;
  /** Instances that have a series of their own for this metric. */
  private readonly apart: Set<string>;
  private sums = new Map<string | undefined, number>();

  constructor(
    private readonly series: Series,
    private readonly test: PolicyTest,
  ) {
    this.values = valuesOf(series.stretches);
    this.apart = new Set(test.series.filter(({ metric }) => metric === series.metric).map(({ of }) => of));
  }

  sendNext(node: SimulatedNode, heals: SimulatedHeals, now: number): void {
    const { metric, of, counter } = this.series;
    const { value } = this.values.next();
    if (value === undefined) return;
    const { serving } = node;
    const share = of === 'total' ? value / serving.length : value;
    const sums: typeof this.sums = new Map();
    for (const sender of this.senders(serving)) {
      const sent = counter ? (this.sums.get(sender) ?? 0) + share * this.test.interval : share;
      if (counter) sums.set(sender, sent);
      node.take(sender, metric, now, sent);
      heals.take(node.name, sender, metric, now);
    }
    this.sums = sums;
  }

  private senders(serving: readonly string[]): (string | undefined)[] {
    const { of } = this.series;
    if (of === 'node') return [undefined];
    return serving.filter((instance) =>
      of === 'each' || of === 'total' ? !this.apart.has(instance) : instance === of,
    );
  }
}
