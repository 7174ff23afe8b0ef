import { countsToward } from '../model/counting.js';
import { isLaidOut } from '../model/deployment-spec.js';
import { InstanceGraph } from '../model/instance-graph.js';
import { Layout } from '../model/layout.js';
import type { InstanceRecord, NodeRecord } from '../model/records.js';
import type { BusyValues } from '../model/removal.js';
import type { DeploymentChange } from '../store/change.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { type Choice, chooseInstances } from './choice.js';
import { beginDrain, type DrainPlan } from './drain.js';
import type { Goal } from './goal.js';
import { LAPSED, lapseIfLate } from './lapse.js';
import type { Run } from './run.js';

export interface Plan extends Partial<Omit<Choice, 'remove'>> {
  add: string[];
  /** Each instance that goes, followed by all that it holds. */
  remove: string[][];
  leftovers: string[];
  /** Those that refused to stop and then fell silent. They may be at work, so they go only to make room. */
  writtenOff?: string[];
  /** Set where the execution has let go of the node, and removes the instances in the background. */
  drain?: DrainPlan;
}

/** Under each of its parent's instances, makes records for what is lacking and picks what is too many. Text says why it cannot. */
export async function makePlan(
  run: Run,
  change: DeploymentChange,
  record: NodeRecord,
  goal: Goal,
  busy: BusyValues,
): Promise<Plan | string> {
  const { node, spec } = record;
  // A document's node stands alone, so a deployment of thousands need not be read for it.
  const only = isLaidOut(spec) ? undefined : node;
  const nodes = new Map((await change.nodes(only)).map((each) => [each.node, each]));
  const current = nodes.get(node) as NodeRecord;
  const graph = new InstanceGraph({ nodes: [...nodes.values()], instances: await change.instances(only) });
  const unit = (root: InstanceRecord): string[] => graph.subtree(root).map(({ instance }) => instance);
  const parents =
    spec.parent === undefined
      ? [undefined]
      : graph.instancesOf(spec.parent).filter(({ state, drain }) => state !== 'failed' && !drain);
  const families = parents.map((parent) =>
    (parent ? graph.children(parent) : graph.instancesOf(node)).filter((each) => each.node === node && !each.drain),
  );
  const counted = families.map((family) => family.filter((instance) => countsToward(spec, instance)));
  const uncounted = families.flat().filter((instance) => !countsToward(spec, instance));

  // A policy's scale-out removes nothing, though a drain that has just failed may have put the count above its goal.
  const shrinks = goal.kind === 'scale' && !goal.choice.keep_started && counted.some(({ length }) => length > goal.to);
  if (shrinks && (await lapseIfLate(run, change, node))) return LAPSED;
  const surplus = goal.kind === 'scale' ? [] : counted.flatMap((family) => family.slice(goal.to).reverse());
  const { to, held, remove }: Choice = shrinks
    ? await chooseInstances(run, change, nodes, { ...record, state: current.state }, goal, { graph, families, busy })
    : { to: goal.to, remove: surplus.map(({ instance }) => [instance, 'it is too many']) };
  const reasons = new Map(remove);
  const units = graph.named(reasons.keys()).map(unit);

  const countOf = (child: string): number => nodes.get(child)?.state.count ?? 0;
  const layout = new Layout(graph, countOf, change.ref, change.now, await change.instanceCount());
  try {
    for (const [index, parent] of parents.entries())
      layout.add(node, parent?.instance, goal.to - (counted[index] as InstanceRecord[]).length);
  } catch (error) {
    if (error instanceof TidemarkError) return messageOf(error);
    throw error;
  }
  await change.addInstances(layout.added);
  await forgetProtections(change, nodes, layout.added);
  const inUse = ({ node: of }: InstanceRecord): boolean =>
    of === node || nodes.get(of)?.state.installedAt !== undefined;
  const add = layout.added.filter(inUse).map(({ instance }) => instance);

  // Someone who asks again for the count that a drain is on its way to wants to know when that is true.
  const repeats =
    !shrinks && !run.isPolicyScale && uncounted.length === 0 && graph.instancesOf(node).some(({ drain }) => drain);
  // A custom workflow holds every node until it ends, so its scale-in has nothing to let go of.
  if (run.execution.workflow === 'scale' && (units.length > 0 || repeats) && layout.added.length === 0) {
    const drain = await beginDrain(
      run,
      change,
      graph,
      current,
      { to, units, leftovers: uncounted.flatMap(unit) },
      reasons,
    );
    return { add, remove: [], leftovers: [], held, drain };
  }
  const leftovers = uncounted.filter((each) => goal.kind === 'uninstall' || !isWrittenOff(each)).flatMap(unit);
  const writtenOff = uncounted.filter(isWrittenOff).map(({ instance }) => instance);
  return { add, remove: units, leftovers, writtenOff, to, held };
}

/** One that a heal could not stop is known to be broken, and goes as any leftover does. */
function isWrittenOff({ state, refusal }: InstanceRecord): boolean {
  return state === 'failed' && refusal?.doubted === true && !refusal.inHeal;
}

/** A new instance may have the name of one that was protected. */
async function forgetProtections(
  change: DeploymentChange,
  nodes: ReadonlyMap<string, NodeRecord>,
  added: readonly InstanceRecord[],
): Promise<void> {
  const isNew = new Set(added.map(({ instance }) => instance));
  for (const { node, protections = [] } of nodes.values()) {
    const others = protections.filter(({ instance }) => !isNew.has(instance));
    if (others.length < protections.length) await change.saveProtections(node, others);
  }
}
