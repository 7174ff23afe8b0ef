import type { NodeState } from '../../model/node-state.js';
import { existing, type NodeStates, senderOf } from '../../policy/trigger-policy.js';
import { formatDuration } from '../../util/duration.js';
import { own } from '../../util/text.js';
import type { EventRequest, EventRule } from './judge.js';

/** Why Cloudify would not run the triggers now, if it would not. */
export function restraintOf(
  { spec }: EventRule,
  { signal }: EventRequest,
  states: NodeStates,
  now: number,
): string | undefined {
  if (spec.type === 'scale') {
    const until = Math.max(0, ...[...states.values()].map((state) => state.triggerCooldownUntil ?? 0));
    return now < until ? `cooldown_time lasts another ${formatDuration(Math.ceil(until - now))}` : undefined;
  }
  const { member, nodeName } = signal;
  const sender = senderOf(signal);
  if (spec.is_node_started_before_workflow && member && member.phase !== 'up') return `${sender} is not started`;
  const interval = spec.interval_between_workflows;
  const last = own(states.get(nodeName)?.triggeredAt ?? {}, sender);
  if (interval <= 0 || last === undefined || last < (member?.bornAt ?? 0)) return undefined;
  const left = Math.floor(interval) + 1 - Math.floor(now - last);
  return left > 0 ? `interval_between_workflows of ${sender} lasts another ${formatDuration(left)}` : undefined;
}

export function afterFiring(
  { spec }: EventRule,
  { signal, alike = [] }: EventRequest,
  states: NodeStates,
  exists: (name: string) => boolean,
  now: number,
): Map<string, NodeState> {
  const state = states.get(signal.nodeName) as NodeState;
  if (spec.type === 'scale')
    return new Map([[signal.nodeName, { ...state, triggerCooldownUntil: now + spec.cooldown_time }]]);
  if (spec.interval_between_workflows <= 0) return new Map();
  // One scale serves every instance that breached, so each starts its interval. A heal serves only one.
  const answered = spec.triggers.some(({ workflow }) => workflow === 'heal') ? [signal] : [signal, ...alike];
  return new Map(
    [...new Set(answered.map(({ nodeName }) => nodeName))].map((name) => {
      const before = states.get(name) as NodeState;
      const stamps = answered.filter(({ nodeName }) => nodeName === name).map((each) => [senderOf(each), now]);
      const triggeredAt = { ...existing(before.triggeredAt, exists), ...Object.fromEntries(stamps) };
      return [name, { ...before, triggeredAt }];
    }),
  );
}
