import type { TriggerSpec } from '../../model/blueprint-spec.js';
import type { NodeState } from '../../model/node-state.js';
import type { Sample, SeriesRef } from '../../model/sample.js';
import { formatDuration } from '../../util/duration.js';
import { listNames } from '../../util/text.js';
import {
  existing,
  isPresent,
  type Member,
  type NodeStates,
  senderOf,
  type TriggerContext,
  type TriggerPolicy,
} from '../trigger-policy.js';
import { decideHeals, type HealRequest, type Memory, NEVER } from './decide.js';
import type { HealSpec } from './schema.js';

/** Notes who has reported, as a node's windows do for the policies that scale it. */
export class HealPolicy implements TriggerPolicy<HealRequest>, Memory {
  readonly reasonCode = 'heal_policy';
  readonly watchesSilence = true;
  readonly heard = new Map<string, { member: Member; at: number; gap: number }>();
  readonly senders = new Set<string>();
  readonly outageAt = new Map<string, number>();

  constructor(
    private readonly spec: HealSpec,
    private readonly members: ReadonlySet<string>,
  ) {}

  reads({ node, metric }: SeriesRef): boolean {
    return metric === this.spec.metric && this.members.has(node);
  }

  take(_sample: Sample, member: Member | undefined, arrival: number): void {
    if (!member) return;
    this.senders.add(member.nodeName);
    // One that a heal left half built is outside the count. It must be healed again, even if its agent is running.
    if (member.phase !== 'up' && member.lastHeal) return;
    const { at = NEVER, gap = 0 } = this.heard.get(member.instance) ?? {};
    if (arrival <= at) return;
    const isInterval = arrival - at >= 1 && arrival - at < this.spec.after;
    this.heard.set(member.instance, { member, at: arrival, gap: isInterval ? arrival - at : gap });
  }

  requests(context: TriggerContext, now: number): HealRequest[] {
    const { requests, outages } = decideHeals(this.spec, this, context, now);
    for (const nodeName of outages) this.outageAt.set(nodeName, now);
    return [...context.members.values()].some(({ held }) => held) ? [] : requests;
  }

  follow(context: TriggerContext): void {
    for (const [instance, { member }] of this.heard) if (!isPresent(member, context)) this.heard.delete(instance);
    for (const { nodeName, lastHeal } of context.members.values()) if (lastHeal) this.senders.add(nodeName);
  }

  describe(context: TriggerContext, now: number): string {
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

  triggersOf({ signal, diagnose }: HealRequest): TriggerSpec[] {
    const parameters = { node_instance_id: senderOf(signal), diagnose_value: diagnose };
    return [{ name: 'heal', workflow: 'heal', parameters, force: false, allow_custom_parameters: false }];
  }

  afterFiring(
    { signal, attempt }: HealRequest,
    states: NodeStates,
    exists: (name: string) => boolean,
    now: number,
  ): NodeStates {
    const state = states.get(signal.nodeName) as NodeState;
    const heals = { ...existing(state.heals, exists), [senderOf(signal)]: { at: now, attempts: attempt } };
    return new Map([[signal.nodeName, { ...state, heals }]]);
  }
}
