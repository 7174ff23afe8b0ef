import type { CountDriver } from '../drivers/driver.js';
import { isLaidOut } from '../model/deployment-spec.js';
import type { InstanceGraph } from '../model/instance-graph.js';
import { inForce } from '../model/node-state.js';
import type { InstanceRecord, NodeRecord } from '../model/records.js';
import {
  type BusyValues,
  type Candidate,
  candidatesAmong,
  candidatesOfTarget,
  describeChoice,
  describeKept,
  type Kept,
  keptInAll,
  namesKept,
  type Preferences,
  protectedNames,
  rankForRemoval,
  UNREPORTED,
} from '../model/removal.js';
import type { DeploymentChange } from '../store/change.js';
import type { Goal } from './goal.js';
import { resizeCount } from './resize-count.js';
import type { Run } from './run.js';
import type { NodeOutcome } from './settle.js';
import { surveyBusy } from './survey.js';

/* A scale-in's choice of instances, made when it runs and not when it was asked for. */

export interface Choice {
  /** The goal's count, or the lowest that leaves the instances which must stay. */
  to: number;
  /** Each with why it was chosen. */
  remove: [instance: string, why: string][];
  /** Why the goal is not reached, and whether the node goes on toward it by itself. */
  held?: { message: string; carriesOn: boolean };
}

function preferencesOf(run: Run, { choice }: Goal): Preferences {
  // A trigger names instances as an operator does. Only `decide` names lost ones, and it makes no request.
  const areLost = run.isPolicyScale && !run.execution.request;
  return { [areLost ? 'lost' : 'named']: choice.include_instances, excluded: choice.exclude_instances };
}

/** Stops short of the instances that must stay, and says so. */
async function limit(
  run: Run,
  change: DeploymentChange,
  { node, spec, state }: NodeRecord,
  goal: Goal,
  kept: Kept,
): Promise<Omit<Choice, 'remove'>> {
  const named = new Set(preferencesOf(run, goal).named);
  // No other goes in place of one that was asked for by name.
  const least = namesKept(kept).some((name) => named.has(name)) ? state.count : Math.min(state.count, kept.least);
  if (least <= goal.to) return { to: goal.to };
  const pinned =
    inForce(state.pin, change.now)?.count === goal.to ? '. The pin stays, so the rest go as they come free' : '';
  const message = `${node} stays at ${least}, and does not go to ${goal.to}: ${describeKept(kept)}${pinned}`;
  await run.event(change, { type: 'scale_in_held', level: 'warning', node, message });
  // The policies carry on from here as instances come free, and so does a lowered maximum.
  const carriesOn = run.isPolicyScale || (goal.to === spec.instances.max && named.size === 0);
  return { to: least, held: { message, carriesOn } };
}

/** A scale-in that stopped short has failed, with no back-off, unless the node carries on. Then that is a warning. */
export async function withHold(run: Run, outcome: NodeOutcome, held: Choice['held']): Promise<NodeOutcome> {
  if (!held || outcome.failure !== undefined) return outcome;
  if (!held.carriesOn) return { ...outcome, failure: held.message, blameless: true };
  await run.warn('scale_in_held', held.message, async () => undefined);
  return outcome;
}

/** One parent's instances that may go, the first to go first. */
export function rankInstances(
  run: Run,
  { spec }: NodeRecord,
  goal: Goal,
  candidates: readonly Candidate[],
): ReturnType<typeof rankForRemoval> {
  // By hand, a blueprint's node keeps Cloudify's order.
  const forgets = isLaidOut(spec) && !run.isPolicyScale;
  const seen = candidates.map((each) =>
    forgets && each.standing === 'refused' ? { ...each, standing: undefined } : each,
  );
  return rankForRemoval(spec, seen, preferencesOf(run, goal));
}

/** @param families The node's instances, by parent. */
export async function chooseInstances(
  run: Run,
  change: DeploymentChange,
  nodes: ReadonlyMap<string, NodeRecord>,
  record: NodeRecord,
  goal: Goal,
  { graph, families, busy }: { graph: InstanceGraph; families: InstanceRecord[][]; busy: BusyValues },
): Promise<Choice> {
  const isProtected = protectedNames(nodes.values(), change.now);
  const ranked = families.map((family) => {
    const candidates = candidatesAmong(family, graph, busy, isProtected, change.now);
    return { size: candidates.length, ...rankInstances(run, record, goal, candidates) };
  });
  const { to, held } = await limit(run, change, record, goal, keptInAll(ranked.map(({ kept }) => kept)));
  const remove = ranked.flatMap(({ size, removable }) => removable.slice(0, Math.max(0, size - to)));
  const preferences = preferencesOf(run, goal);
  return { to, held, remove: remove.map((each) => [each.instance, describeChoice(record.spec, each, preferences)]) };
}

/** Lowers a count driver's count, and tells it which instances should go where anything says so. */
export async function scaleInTarget(
  run: Run,
  driver: CountDriver,
  record: NodeRecord,
  goal: Goal,
): Promise<NodeOutcome> {
  const { node, spec } = record;
  const busy: BusyValues = run.recorded('choice') ? new Map() : await surveyBusy(run, record);
  const { to, held, remove, keep } = await run.step<Omit<Choice, 'remove'> & { remove: string[]; keep: string[] }>(
    'choice',
    async (change) => {
      const current = await change.node(node);
      const preferences = preferencesOf(run, goal);
      const isProtected = protectedNames([current], change.now);
      if (!spec.scale_in && isProtected.size === 0 && !preferences.named?.length && !preferences.excluded?.length)
        return { to: goal.to, remove: [], keep: [] };
      const candidates = candidatesOfTarget(current.state, busy, isProtected);
      const { removable, kept } = rankForRemoval(spec, candidates, preferences);
      const limited = await limit(run, change, { ...record, state: current.state }, goal, kept);
      const going = removable.slice(0, Math.max(0, candidates.length - limited.to)).map(({ instance }) => instance);
      const real = (names: string[]): string[] => names.filter((name) => !name.startsWith(UNREPORTED));
      return { ...limited, remove: real(going), keep: real([...namesKept(kept), ...(preferences.excluded ?? [])]) };
    },
  );
  const warn = (message: string): Promise<void> =>
    run.transact((change) => run.event(change, { type: 'choice_ignored', level: 'warning', node, message }));
  const choice = remove.length + keep.length > 0 ? { remove, keep, warn } : undefined;
  const setCount: CountDriver['setCount'] = (change, signal) =>
    driver.setCount(change.to < change.from ? { ...change, choice } : change, signal);
  // A relative change works out its own count within the bounds, so what must stay has to be in those too.
  const { min, max } = spec.instances;
  const instances =
    to > goal.to ? { ...spec.instances, min: Math.max(min, to), max: Math.max(max, to) } : spec.instances;
  const bounded = { ...record, spec: { ...spec, instances } };
  const outcome = await resizeCount(run, { ...driver, setCount }, bounded, { ...goal, to });
  return withHold(run, outcome, held);
}
