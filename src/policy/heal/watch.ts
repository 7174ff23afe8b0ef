import type { NodeState } from '../../model/node-state.js';
import { formatDuration } from '../../util/duration.js';
import { listNames } from '../../util/text.js';
import {
  isPresent,
  type Judge,
  type JudgeContext,
  type Member,
  type Signal,
  senderOf,
  type TriggerRequest,
} from '../events/judge.js';
import { existing, type TriggerPolicy } from '../events/trigger-policy.js';
import { decideHeals, type Memory, NEVER } from './decide.js';
import type { HealSpec } from './schema.js';

/** Notes who has reported, as a node's windows do for the policies that scale it. */
class HealJudge implements Judge, Memory {
  readonly heard = new Map<string, { member: Member; at: number; gap: number }>();
  readonly senders = new Set<string>();
  readonly outageAt = new Map<string, number>();

  constructor(private readonly spec: HealSpec) {}

  take({ member, arrival }: Signal): void {
    if (!member) return;
    this.senders.add(member.nodeName);
    // One that a heal left half built is outside the count. It must be healed again, even if its agent is running.
    if (member.phase !== 'up' && member.lastHeal) return;
    const { at = NEVER, gap = 0 } = this.heard.get(member.instance) ?? {};
    if (arrival <= at) return;
    const isInterval = arrival - at >= 1 && arrival - at < this.spec.after;
    this.heard.set(member.instance, { member, at: arrival, gap: isInterval ? arrival - at : gap });
  }

  requests(context: JudgeContext, now: number): TriggerRequest[] {
    const { requests, outages } = decideHeals(this.spec, this, context, now);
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
    const { requests } = decideHeals(this.spec, this, context, now);
    const silences = listNames(
      requests.map(({ message }) => message),
      3,
    );
    if (requests[0]?.withheld) return `${silences}; ${requests[0].withheld}`;
    return silences || `heals an instance that has not sent ${metric} for ${formatDuration(after)}`;
  }
}

export function healPolicy(spec: HealSpec): TriggerPolicy {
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
