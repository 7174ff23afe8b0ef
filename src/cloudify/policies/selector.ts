import { RE2JS } from 're2js';
import type { SeriesRef } from '../../model/sample.js';
import { messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { EventRule } from './judge.js';

const MOST_CACHED_NAMES = 100_000;

export function patternsOf({ spec }: EventRule): string[] {
  return spec.type === 'scale' ? [spec.service_selector] : [spec.service].flat();
}

/** Tells which series an event policy sees, by its patterns. */
export class Selector {
  /** Why a pattern cannot be used. Such a one matches nothing. */
  readonly faults: string[] = [];
  private readonly patterns: RE2JS[] = [];
  private readonly members: ReadonlySet<string>;
  private readonly services = new Map<string, string | undefined>();

  constructor(rule: EventRule) {
    this.members = new Set(rule.members);
    for (const pattern of patternsOf(rule)) {
      try {
        this.patterns.push(RE2JS.compile(pattern));
      } catch (error) {
        this.faults.push(`the pattern ${quote(pattern)} matches nothing: ${messageOf(error)}`);
      }
    }
  }

  /** The series' name as a pattern matched it. */
  serviceOf({ deployment, node, instance, metric }: SeriesRef): string | undefined {
    if (!this.members.has(node)) return undefined;
    const full = `${deployment}.${node}.${instance === undefined ? '' : `${instance}.`}${metric}`;
    if (!this.services.has(full)) {
      if (this.services.size >= MOST_CACHED_NAMES) this.services.clear();
      // The metric alone is tried too, so that `^cpu$` matches an event that was sent with just `cpu` as its service.
      const service = [full, metric].find((name) => this.patterns.some((pattern) => pattern.test(name)));
      this.services.set(full, service);
    }
    return this.services.get(full);
  }
}
