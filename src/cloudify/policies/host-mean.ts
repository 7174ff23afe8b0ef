import type { EventPolicySpec } from '../../model/blueprint-spec.js';
import { LIMITS } from '../../model/limits.js';
import { formatDuration } from '../../util/duration.js';
import { formatNumber, plural } from '../../util/text.js';
import { type EventRequest, isCurrent, type Judge, type JudgeContext, type Measurement } from './judge.js';

/** The `scale.clj` that many blueprints carry: each host's average over a moving window, and the mean of those. */
export class HostMeanJudge implements Judge {
  private window: { host: string; time: number; value: number }[] = [];
  /** The nodes that have sent a matching sample. `scale_limit` counts their hosts. */
  private readonly senders = new Set<string>();
  private unjudged: Measurement | undefined;
  private newest = Number.NEGATIVE_INFINITY;

  constructor(private readonly spec: Extract<EventPolicySpec, { type: 'scale' }>) {}

  take(signal: Measurement, context: JudgeContext): void {
    if (!isCurrent(signal, context) || this.window.length >= LIMITS.samplesPerWindow) return;
    // One host's fast clock must not push the others out of the window.
    const time = Math.min(signal.time, signal.arrival);
    this.newest = Math.max(this.newest, time);
    this.window.push({ host: signal.member?.host ?? signal.nodeName, time, value: signal.value });
    if (signal.member) this.senders.add(signal.nodeName);
    this.unjudged = signal;
  }

  requests(context: JudgeContext, now: number): EventRequest[] {
    const signal = this.unjudged;
    if (!signal) return [];
    this.unjudged = undefined;
    this.window = this.window.filter(({ time }) => time > this.newest - this.spec.moving_window_size);
    const { fires, message } = this.assess(context, now);
    return fires ? [{ signal, diagnose: undefined, message }] : [];
  }

  follow(_context: JudgeContext, unsettled: boolean): void {
    if (!unsettled) return;
    this.window = [];
    this.unjudged = undefined;
  }

  describe(context: JudgeContext, now: number): string {
    return this.assess(context, now).message;
  }

  private assess({ members, settledAt }: JudgeContext, now: number): { fires: boolean; message: string } {
    const { moving_window_size: size, scale_threshold: threshold, scale_limit: limit } = this.spec;
    const out = this.spec.scale_direction === '<';
    const condition = `${out ? 'above' : 'below'} ${threshold}`;
    const byHost = new Map<string, { sum: number; count: number }>();
    for (const { host, value } of this.window) {
      const { sum, count } = byHost.get(host) ?? { sum: 0, count: 0 };
      byHost.set(host, { sum: sum + value, count: count + 1 });
    }
    if (byHost.size === 0) return { fires: false, message: `waits for samples whose mean is ${condition}` };
    const mean = [...byHost.values()].reduce((total, { sum, count }) => total + sum / count, 0) / byHost.size;
    const fact = `the mean of ${plural(byHost.size, 'host')} over ${formatDuration(size)} is ${formatNumber(mean)}`;
    if (!(out ? mean > threshold : mean < threshold)) return { fires: false, message: `${fact}, not ${condition}` };

    const live = [...members.values()].filter(({ nodeName, phase }) => phase !== 'down' && this.senders.has(nodeName));
    const hosts = Math.max(byHost.size, new Set(live.map(({ host }) => host)).size);
    if (out ? hosts >= limit : hosts <= limit)
      return { fires: false, message: `${fact}, ${condition}, but the limit of ${plural(limit, 'host')} is reached` };
    // The window was emptied, so the mean waits for the other hosts rather than rest on the first to report.
    if (byHost.size < hosts && now < settledAt + size)
      return { fires: false, message: `${fact}, ${condition}; it waits for the other hosts` };
    return { fires: true, message: `${fact}, ${condition}` };
  }
}
