import { LIMITS } from '../../model/limits.js';
import { isPresent, senderOf } from '../../policy/trigger-policy.js';
import { formatDuration } from '../../util/duration.js';
import { listNames } from '../../util/text.js';
import { EVENT_TTL, type EventRequest, type Judge, type JudgeContext, type Signal } from './judge.js';

/** Cloudify's `host_failure`: a series that has reported, and then has not for a minute. */
export class HostFailureJudge implements Judge {
  /** Each series' latest sample. */
  private readonly series = new Map<string, Signal>();
  private readonly answeredAt = new Map<string, number>();

  take(signal: Signal): void {
    if (!signal.member) return;
    const key = `${signal.member.instance} ${signal.metric}`;
    const known = this.series.get(key);
    if (known ? known.arrival <= signal.arrival : this.series.size < LIMITS.instancesPerDeployment)
      this.series.set(key, signal);
  }

  requests(context: JudgeContext, now: number): EventRequest[] {
    return this.expired(context, now)
      .filter((signal) => now - (this.answeredAt.get(senderOf(signal)) ?? Number.NEGATIVE_INFINITY) >= EVENT_TTL)
      .map((signal) => ({
        signal: { ...signal, time: now, value: undefined },
        diagnose: 'heart-beat-failure',
        message: this.silence(signal, now),
      }));
  }

  answered({ signal }: EventRequest, now: number): void {
    this.answeredAt.set(senderOf(signal), now);
  }

  follow(context: JudgeContext): void {
    for (const [key, { member }] of this.series) if (member && !isPresent(member, context)) this.series.delete(key);
    for (const instance of this.answeredAt.keys()) if (!context.members.has(instance)) this.answeredAt.delete(instance);
  }

  describe(context: JudgeContext, now: number): string {
    if (this.series.size === 0) return 'no matching series has reported yet, so none can fail';
    const silences = this.expired(context, now).map((signal) => this.silence(signal, now));
    return listNames(silences, 3) || `watches ${this.series.size} series for a silence of ${formatDuration(EVENT_TTL)}`;
  }

  /** One for each instance. */
  private expired({ members, listeningSince }: JudgeContext, now: number): Signal[] {
    const found = new Map<string, Signal>();
    for (const signal of this.series.values()) {
      const member = members.get(senderOf(signal));
      if (!member || member.held || member.phase === 'down') continue;
      if (now - Math.max(signal.arrival, listeningSince, member.startedAt ?? 0) >= EVENT_TTL)
        found.set(member.instance, { ...signal, member });
    }
    return [...found.values()];
  }

  private silence(signal: Signal, now: number): string {
    return `${senderOf(signal)} has not sent ${signal.metric} for ${formatDuration(Math.floor(now - signal.arrival))}`;
  }
}
