import type { EventPolicySpec } from '../../model/blueprint-spec.js';
import { senderOf } from '../../policy/trigger-policy.js';
import { formatDuration } from '../../util/duration.js';
import { formatNumber } from '../../util/text.js';
import { type EventRequest, isCurrent, type Judge, type JudgeContext, type Measurement } from './judge.js';

type BoundSpec = Extract<EventPolicySpec, { type: 'threshold' | 'ewma_stabilized' }>;

/** The state of one instance, or of the whole group. */
interface Track {
  latest: Measurement;
  average: number;
  /** The share of the average that comes from samples rather than from its starting 0. */
  weight: number;
  /** The first of the unbroken run of breaching samples. */
  since: Measurement | undefined;
  /** By sender, breaching samples that wait out the stability time. */
  held: Map<string, Measurement>;
}

/** Cloudify's `threshold` and `ewma_stabilized`. */
export class BoundJudge implements Judge {
  private readonly tracks = new Map<string, Track>();
  private readonly released = new Map<string, Measurement>();
  /** The senders whose latest sample breached. */
  private readonly breaching = new Map<string, Measurement>();
  private readonly stability: number;

  constructor(private readonly spec: BoundSpec) {
    this.stability = spec.type === 'threshold' ? spec.stability_time : 0;
  }

  take(signal: Measurement, context: JudgeContext): void {
    if (!isCurrent(signal, context)) return;
    const sender = senderOf(signal);
    const key = this.spec.policy_operates_on_group ? '' : sender;
    const track = this.tracks.get(key) ?? { latest: signal, average: 0, weight: 0, since: undefined, held: new Map() };
    this.tracks.set(key, track);
    const ratio = this.spec.type === 'ewma_stabilized' ? this.spec.ewma_timeless_r : 1;
    track.average = (1 - ratio) * track.average + ratio * signal.value;
    track.weight = (1 - ratio) * track.weight + ratio;
    track.latest = { ...signal, value: track.average };
    // The average starts at 0, which is no measurement. Uncorrected, a first sample of 50 would fall under a lower bound of 30.
    if (!this.breaches(track.average) || !this.breaches(track.average / track.weight)) {
      track.since = undefined;
      track.held.clear();
      this.breaching.delete(sender);
      return;
    }
    track.since ??= track.latest;
    track.held.set(sender, track.latest);
    this.breaching.set(sender, track.latest);
    if (this.stability <= 0 || signal.time - track.since.time >= this.stability) this.release(track);
  }

  requests(_context: JudgeContext, now: number): EventRequest[] {
    for (const track of this.tracks.values())
      if (track.since && now - track.since.arrival >= this.stability) this.release(track);
    if (this.released.size === 0) return [];
    const diagnose = this.spec.type === 'threshold' ? 'threshold-breached' : 'ewma-threshold-breached';
    const alike = [...new Map([...this.breaching, ...this.released]).values()];
    const lasted = this.stability > 0 ? ` for ${formatDuration(this.stability)}` : '';
    const requests = [...this.released.values()].map((signal) => ({
      signal,
      diagnose,
      alike,
      message: `${this.measure(signal)}, ${this.condition()}${lasted}`,
    }));
    this.released.clear();
    return requests;
  }

  follow(_context: JudgeContext, unsettled: boolean): void {
    if (!unsettled) return;
    for (const memory of [this.tracks, this.released, this.breaching]) memory.clear();
  }

  describe(_context: JudgeContext, now: number): string {
    const sign = this.spec.upper_bound ? 1 : -1;
    const [nearest] = [...this.tracks.values()].sort((a, b) => sign * (b.average - a.average));
    if (!nearest) return `waits for a sample that is ${this.condition()}`;
    const { latest, since } = nearest;
    if (!since && this.breaches(latest.value)) return `${this.measure(latest)}, and still on its way from 0`;
    if (!since) return `${this.measure(latest)}, not ${this.condition()}`;
    const lasted = Math.max(0, Math.floor(now - since.arrival));
    const needed = lasted < this.stability ? ` of the ${formatDuration(this.stability)} needed` : '';
    return `${this.measure(latest)}, ${this.condition()} for ${formatDuration(lasted)}${needed}`;
  }

  private breaches(value: number): boolean {
    return this.spec.upper_bound ? value >= this.spec.threshold : value <= this.spec.threshold;
  }

  private release({ held }: Track): void {
    for (const [sender, signal] of held) this.released.set(sender, signal);
    held.clear();
  }

  private condition(): string {
    return `${this.spec.upper_bound ? 'at least' : 'at most'} ${this.spec.threshold}`;
  }

  private measure(signal: Measurement): string {
    const average = this.spec.type === 'ewma_stabilized' ? 'the weighted average of ' : '';
    return `${average}${signal.metric} of ${senderOf(signal)} is ${formatNumber(signal.value)}`;
  }
}
