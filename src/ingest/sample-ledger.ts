import type { Clock } from '../util/clock.js';
import { formatTime, truncate } from '../util/text.js';
import type { ReportedName } from './formats/reported.js';

export interface SampleCounts {
  accepted: number;
  rejected: number;
  unmatched: number;
}

export interface SampleExample {
  /** The sample's name as it was sent; empty for a line that could not be read. */
  name: string;
  cause: string;
  time: string;
}

export interface SampleReport extends SampleCounts {
  unmatched_examples: SampleExample[];
  rejected_examples: SampleExample[];
}

const MOST_EXAMPLES = 10;

export function displayName(name: ReportedName): string {
  const text =
    name.kind === 'path'
      ? name.path
      : [name.metric, ...[...name.labels].map(([key, value]) => `${key}=${value}`)].join(',');
  return truncate(text, 200);
}

/** Several replicas' reports as one. */
export function mergeReports(reports: readonly SampleReport[]): SampleReport {
  const total = (outcome: keyof SampleCounts): number => reports.reduce((sum, report) => sum + report[outcome], 0);
  const latest = (outcome: 'rejected' | 'unmatched'): SampleExample[] =>
    reports
      .flatMap((report) => report[`${outcome}_examples`])
      .sort((a, b) => b.time.localeCompare(a.time))
      .slice(0, MOST_EXAMPLES);
  return {
    accepted: total('accepted'),
    rejected: total('rejected'),
    unmatched: total('unmatched'),
    unmatched_examples: latest('unmatched'),
    rejected_examples: latest('rejected'),
  };
}

/** What became of each tenant's samples since this server started, with the latest that went wrong. */
export class SampleLedger {
  private readonly tenants = new Map<string, SampleReport>();
  /** When each example whose cause passes by itself is no longer shown. Monotonic. */
  private readonly lapsesAt = new WeakMap<SampleExample, number>();

  constructor(private readonly clock: Clock) {}

  report(tenant: string): SampleReport {
    const report = this.entryOf(tenant);
    const now = this.clock.monotonic();
    const standing = report.unmatched_examples.filter((example) => now <= (this.lapsesAt.get(example) ?? now));
    return { ...report, unmatched_examples: standing };
  }

  count(tenant: string, outcome: keyof SampleCounts, samples: number): void {
    this.entryOf(tenant)[outcome] += samples;
  }

  private entryOf(tenant: string): SampleReport {
    let report = this.tenants.get(tenant);
    if (!report) {
      report = { accepted: 0, rejected: 0, unmatched: 0, unmatched_examples: [], rejected_examples: [] };
      this.tenants.set(tenant, report);
    }
    return report;
  }

  /** @param stands Seconds for which it is shown. Default: until later ones take its place. */
  addExample(
    tenant: string,
    outcome: 'rejected' | 'unmatched',
    name: string,
    cause: string,
    now: number,
    stands?: number,
  ): void {
    const report = this.entryOf(tenant);
    const others = report[`${outcome}_examples`].filter((example) => example.name !== name || example.cause !== cause);
    // The copy lets go of the request body that the name was cut from.
    const example = structuredClone({ name, cause, time: formatTime(now) });
    if (stands !== undefined) this.lapsesAt.set(example, this.clock.monotonic() + stands);
    report[`${outcome}_examples`] = [example, ...others].slice(0, MOST_EXAMPLES);
  }
}
