import type { NodeState } from '../../model/node-state.js';
import type { TriggerRule } from '../../model/trigger-rules.js';
import { formatDuration } from '../../util/duration.js';
import { own } from '../../util/text.js';
import { senderOf, type TriggerRequest } from './judge.js';

export type NodeStates = ReadonlyMap<string, NodeState>;

/** Why Cloudify would not run the triggers now, if it would not. */
export function restraintOf(
  { spec }: TriggerRule,
  { signal }: TriggerRequest,
  states: NodeStates,
  now: number,
): string | undefined {
  if (spec.type === 'heal') return undefined;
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

/**
 * The states that change once the triggers have run.
 * @param exists Whether an instance or node is still there. What is known of the others is dropped.
 */
export function afterFiring(
  { spec, triggers }: TriggerRule,
  { signal, alike = [], attempt = 1 }: TriggerRequest,
  states: NodeStates,
  exists: (name: string) => boolean,
  now: number,
): Map<string, NodeState> {
  const kept = <T>(record: Record<string, T> = {}): Record<string, T> =>
    Object.fromEntries(Object.entries(record).filter(([name]) => exists(name)));
  const state = states.get(signal.nodeName) as NodeState;
  if (spec.type === 'scale')
    return new Map([[signal.nodeName, { ...state, triggerCooldownUntil: now + spec.cooldown_time }]]);
  if (spec.type === 'heal') {
    const heals = { ...kept(state.heals), [senderOf(signal)]: { at: now, attempts: attempt } };
    return new Map([[signal.nodeName, { ...state, heals }]]);
  }
  if (spec.interval_between_workflows <= 0) return new Map();
  // A scale answers every instance that was hot, and a heal only the one.
  const answered = triggers.some(({ workflow }) => workflow === 'heal') ? [signal] : [signal, ...alike];
  return new Map(
    [...new Set(answered.map(({ nodeName }) => nodeName))].map((name) => {
      const before = states.get(name) as NodeState;
      const stamps = answered.filter(({ nodeName }) => nodeName === name).map((each) => [senderOf(each), now]);
      return [name, { ...before, triggeredAt: { ...kept(before.triggeredAt), ...Object.fromEntries(stamps) } }];
    }),
  );
}
