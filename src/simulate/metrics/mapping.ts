import { badParameter } from '../../util/errors.js';
import { didYouMean, formatNumber, quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';

/**
 * How a metric follows from the load. `total` is the load, `each` is one ready instance's share of it, and `percent`
 * is that share as a percent of capacity. All three are multiplied by `factor`, which for `fixed` is the value itself.
 * With `ignore`, the policies and guards that read the metric are left out.
 */
export interface Meaning {
  kind: 'total' | 'each' | 'percent' | 'fixed' | 'ignore';
  factor: number;
}

/** What the user says of metrics, by name. */
export type Meanings = ReadonlyMap<string, Meaning>;

/** One metric, as a backtest supplies it. */
export interface MetricMapping extends Meaning {
  metric: string;
  scope: 'node' | 'instance';
  /** Where it is read as a counter: its increase a second, for a value of 1. */
  counter: number | null;
  /** False where the user stated it. */
  assumed: boolean;
}

export const MEANING_FORMS = 'total, each or percent (with a factor, as percent:0.01), a fixed number, or ignore';

export function parseMeaning(text: string): Meaning | undefined {
  if (text === 'ignore') return { kind: text, factor: 1 };
  const [, kind, given = '1'] = /^(total|each|percent)(?::(.+))?$/.exec(text) ?? [];
  const factor = parseDecimal(kind ? given : text);
  if (factor === undefined) return undefined;
  if (!kind) return { kind: 'fixed', factor };
  return factor > 0 ? { kind: kind as Meaning['kind'], factor } : undefined;
}

/** A misspelt name must not pass for a statement that was heard. */
export function refuseUnread(stated: Meanings | undefined, read: string[]): void {
  const unread = [...(stated?.keys() ?? [])].find((name) => !read.includes(name));
  if (unread !== undefined)
    badParameter(
      `--metric names ${quote(unread)}, which nothing that is tested reads${didYouMean(unread, new Set(read))}`,
    );
}

/** Whether its values are in the trace's own unit. */
export function isLoad({ kind }: Meaning): boolean {
  return kind === 'total' || kind === 'each';
}

export function describeMapping({ metric, kind, factor, scope, counter }: MetricMapping): string {
  if (kind === 'ignore') return `The policies and guards that read ${metric} are left out`;
  if (kind === 'fixed') return `${metric} is held at ${formatNumber(factor)}${counter === 1 ? ' a second' : ''}`;
  const share = `${scope === 'node' ? 'the average' : 'each ready'} instance's share of the load`;
  const what = { total: "the node's whole load", each: share, percent: `${share}, as a percent of capacity up to 100` };
  const times = factor === 1 ? '' : `, times ${formatNumber(factor)}`;
  return `${metric} is taken for ${counter ? 'a counter of ' : ''}${what[kind]}${times}`;
}
