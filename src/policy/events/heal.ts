import type { NodeState } from '../../model/node-state.js';
import type { HealPolicySpec } from '../../model/policy-spec.js';
import { formatDuration } from '../../util/duration.js';
import { listNames, plural } from '../../util/text.js';
import {
  isPresent,
  type Judge,
  type JudgeContext,
  type Member,
  type Signal,
  senderOf,
  type TriggerRequest,
} from './judge.js';
import { existing, type TriggerPolicy } from './trigger-policy.js';

const LONGEST_RETRY_WAIT = 3600;
const NEVER = Number.NEGATIVE_INFINITY;

/** Tidemark's own `heal` policy: one silent instance at a time, unless the monitoring is the likelier fault. */
class HealJudge implements Judge {
  /** `gap` is the latest time between two reports that was not a silence. */
  private readonly heard = new Map<string, { member: Member; at: number; gap: number }>();
  /** The nodes from which the metric has ever come. A misspelt metric must not heal anything. */
  private readonly senders = new Set<string>();
  /** By node, when too many were last silent. Agents come back one by one, so each gets `after` again. */
  private readonly outageAt = new Map<string, number>();

  constructor(private readonly spec: HealPolicySpec) {}

  take({ member, arrival }: Signal): void {
    if (!member) return;
    this.senders.add(member.nodeName);
    const { at = NEVER, gap = 0 } = this.heard.get(member.instance) ?? {};
    if (arrival <= at) return;
    const isInterval = arrival - at >= 1 && arrival - at < this.spec.after;
    this.heard.set(member.instance, { member, at: arrival, gap: isInterval ? arrival - at : gap });
  }

  requests(context: JudgeContext, now: number): TriggerRequest[] {
    const { requests, outages } = this.assess(context, now);
    for (const nodeName of outages) this.outageAt.set(nodeName, now);
    return [...context.members.values()].some(({ held }) => held) ? [] : requests;
  }

  follow(context: JudgeContext): void {
    for (const [instance, { member }] of this.heard) if (!isPresent(member, context)) this.heard.delete(instance);
    for (const { nodeName, lastHeal } of context.members.values()) if (lastHeal) this.senders.add(nodeName);
  }

  describe(context: JudgeContext, now: number): string {
    const { metric, after } = this.spec;
    if (this.senders.size === 0) return `no instance has sent ${metric} yet, so none is healed`;
    const { requests } = this.assess(context, now);
    const silences = listNames(
      requests.map(({ message }) => message),
      3,
    );
    if (requests[0]?.withheld) return `${silences}; ${requests[0].withheld}`;
    return silences || `heals an instance that has not sent ${metric} for ${formatDuration(after)}`;
  }

  private heardAt({ instance }: Member): number {
    return this.heard.get(instance)?.at ?? NEVER;
  }

  /** The heals in a row that have not brought it back. */
  private failedHeals(member: Member): number {
    return member.lastHeal && this.heardAt(member) <= member.lastHeal.at ? member.lastHeal.attempts : 0;
  }

  /** Includes an instance that a failed heal left half built. */
  private isJudged(member: Member, now: number): boolean {
    const { phase, startedAt = NEVER, warmup, lastHeal } = member;
    if (phase === 'up') return now >= startedAt + warmup + this.spec.grace;
    return this.failedHeals(member) > 0 && startedAt < (lastHeal?.at ?? NEVER);
  }

  private assess(
    { members, listeningSince }: JudgeContext,
    now: number,
  ): { requests: TriggerRequest[]; outages: string[] } {
    const { metric, after, max_silent } = this.spec;
    const all = [...members.values()];
    const silence = (member: Member): number => now - Math.max(this.heardAt(member), member.startedAt ?? member.bornAt);
    const requests: TriggerRequest[] = [];
    const outages: string[] = [];
    const cooldownEnd = all.reduce((latest, member) => Math.max(latest, healEnd(member)), NEVER) + this.spec.cooldown;
    for (const nodeName of this.senders) {
      const peers = all.filter(
        (member) => member.nodeName === nodeName && (member.phase === 'up' || this.isJudged(member, now)),
      );
      // Agents report at different moments. In an outage, when the first is overdue the others are only nearly overdue.
      const quiet = peers.filter((member) => silence(member) > after / 2);
      const overdue = quiet.filter(
        (member) => silence(member) >= after && now - listeningSince >= after && this.isJudged(member, now),
      );
      const tooMany = ({ length }: Member[]): boolean =>
        length > 1 && length * 100 > peers.length * Number.parseFloat(max_silent);
      // A slow agent is often that quiet. It delays a heal until its next report, and is no outage until it misses one.
      const missing = quiet.filter(
        (member) => silence(member) > Math.min(after - 1, 1.5 * (this.heard.get(member.instance)?.gap ?? 0)),
      );
      const outage = overdue.length > 0 && tooMany(missing);
      if (outage) outages.push(nodeName);
      else if (tooMany(quiet) || now - (this.outageAt.get(nodeName) ?? NEVER) < after) continue;
      for (const member of overdue) {
        const withheld = outage
          ? `${quiet.length} of ${plural(peers.length, 'instance')} are silent, which is more likely the monitoring, so none is healed`
          : this.wait(member, cooldownEnd, now);
        requests.push({
          signal: { nodeName, member, metric, service: metric, time: now, value: undefined, arrival: now },
          diagnose: `no ${metric} for ${formatDuration(Math.floor(silence(member)))}`,
          message: `${member.instance} has not sent ${metric} for ${formatDuration(Math.floor(silence(member)))}`,
          attempt: this.failedHeals(member) + 1,
          withheld,
        });
      }
    }
    // An instance that earlier heals did not help is healed after the others.
    return { requests: requests.sort((a, b) => (a.attempt ?? 0) - (b.attempt ?? 0)), outages };
  }

  private wait(member: Member, cooldownEnd: number, now: number): string | undefined {
    const failed = this.failedHeals(member);
    const retryAt =
      healEnd(member) + Math.min(LONGEST_RETRY_WAIT, Math.max(this.spec.cooldown, this.spec.after) * 2 ** failed);
    const until = Math.max(cooldownEnd, failed > 0 ? retryAt : NEVER);
    if (now >= until) return undefined;
    const cause =
      failed > 0
        ? `${plural(failed, 'heal')} did not bring it back, so the next waits`
        : 'the cooldown between heals lasts';
    return `${cause} another ${formatDuration(Math.ceil(until - now))}`;
  }
}

function healEnd({ lastHeal, startedAt = NEVER }: Member): number {
  return lastHeal ? Math.max(lastHeal.at, startedAt) : NEVER;
}

export function healPolicy(spec: HealPolicySpec): TriggerPolicy {
  return {
    judge: new HealJudge(spec),
    reasonCode: 'heal_policy',
    watchesSilence: true,
    parametersOf: (_trigger, { signal, diagnose }) => ({
      node_instance_id: senderOf(signal),
      diagnose_value: diagnose ?? null,
    }),
    afterFiring({ signal, attempt = 1 }, states, exists, now) {
      const state = states.get(signal.nodeName) as NodeState;
      const heals = { ...existing(state.heals, exists), [senderOf(signal)]: { at: now, attempts: attempt } };
      return new Map([[signal.nodeName, { ...state, heals }]]);
    },
  };
}
