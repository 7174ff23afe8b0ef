import type { Point } from '../../model/sample.js';
import { Cursor, type RecordedSeries } from './recorded-metric.js';

/**
 * Which simulated instances show a sign of life. Each is silent while the real one of its name was. History does not
 * say which instances a scale-in removed, so a silence counts only until the recorded count next fell.
 */
export class SignsOfLife {
  private readonly real: Map<string | undefined, Cursor>;
  /** The real instances that have reported, and may not have been removed since. */
  private readonly present = new Set<string | undefined>();
  private readonly counts: Cursor;
  private count = 0;

  constructor(series: readonly RecordedSeries[], counts: readonly Point[]) {
    this.real = new Map(series.map(({ instance, points }) => [instance, new Cursor(points)]));
    this.counts = new Cursor(counts);
  }

  /** Those of `serving` that report in this second. One that has no real twin always does. */
  at(now: number, serving: readonly string[]): string[] {
    for (const [, count] of this.counts.take(now)) {
      if (count < this.count) this.present.clear();
      this.count = count;
    }
    const heard = new Set<string | undefined>();
    for (const [instance, cursor] of this.real) if (cursor.take(now).length > 0) heard.add(instance);
    for (const instance of heard) this.present.add(instance);
    return serving.filter((instance) => heard.has(instance) || !this.present.has(instance));
  }
}
