import { isLaidOut } from '../model/deployment-spec.js';
import { InstanceGraph } from '../model/instance-graph.js';
import { Layout } from '../model/layout.js';
import { chooseForRemoval, countsToward, type InstanceRecord, isCounted, type NodeRecord } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { groupBy } from '../util/collections.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { Fleet } from './fleet.js';
import type { Goal } from './goal.js';
import { type Run, WorkFailed } from './run.js';

interface Plan {
  add: string[];
  /** Each instance that goes, followed by all that it holds. */
  remove: string[][];
  leftovers: string[];
}

/** Under each of its parent's instances, makes records for what is lacking and picks what is too many. Text says why it cannot. */
async function makePlan(change: DeploymentChange, { node, spec }: NodeRecord, goal: Goal): Promise<Plan | string> {
  // A document's node stands alone, so a deployment of thousands need not be read for it.
  const only = isLaidOut(spec) ? undefined : node;
  const nodes = new Map((await change.nodes(only)).map((record) => [record.node, record]));
  const graph = new InstanceGraph({
    nodes: [...nodes.values()],
    instances: await change.instances(only),
  });
  const layout = new Layout(
    graph,
    (child) => nodes.get(child)?.state.count ?? 0,
    change.ref,
    change.now,
    await change.instanceCount(),
  );
  const unit = (root: InstanceRecord): string[] => graph.subtree(root).map(({ instance }) => instance);
  const parents =
    spec.parent === undefined ? [undefined] : graph.instancesOf(spec.parent).filter(({ state }) => state !== 'failed');
  const plan: Plan = { add: [], remove: [], leftovers: [] };
  for (const parent of parents) {
    const present = parent ? graph.children(parent).filter((child) => child.node === node) : graph.instancesOf(node);
    const counted = present.filter((instance) => countsToward(spec, instance));
    plan.leftovers.push(...present.filter((instance) => !countsToward(spec, instance)).flatMap(unit));
    // One that a failed heal left broken goes before a sound one.
    const broken = counted.filter((instance) => !isCounted(instance)).map(({ instance }) => instance);
    const choice = { ...goal.choice, include_instances: [...(goal.choice.include_instances ?? []), ...broken] };
    plan.remove.push(...chooseForRemoval(counted, Math.max(0, counted.length - goal.to), choice).map(unit));
    try {
      layout.add(node, parent?.instance, goal.to - counted.length);
    } catch (error) {
      if (error instanceof TidemarkError) return messageOf(error);
      throw error;
    }
  }
  await change.addInstances(layout.added);
  const inUse = ({ node: of }: InstanceRecord): boolean =>
    of === node || nodes.get(of)?.state.installedAt !== undefined;
  return { ...plan, add: layout.added.filter(inUse).map(({ instance }) => instance) };
}

/** Takes what is left of each half-made or half-removed unit out of the count, for the next scale to remove. */
async function writeOff(run: Run, { graph }: Fleet, units: string[][]): Promise<void> {
  const isWhole = (names: string[]): boolean =>
    graph.named(names).filter(({ state }) => ['started', 'restarting', 'uninitialized'].includes(state)).length ===
    names.length;
  const roots = graph.named(units.filter((names) => !isWhole(names)).map(([root]) => root as string));
  if (roots.every(({ state }) => state === 'failed')) return;
  await run.transact(async (change) => {
    for (const root of roots) await change.saveInstance({ ...root, state: 'failed' });
  });
}

/**
 * What a scale-out that keeps what started must remove: each new instance of `node` that is not whole, with all
 * that it holds. A count is for each parent, so every parent gives up as many as the one with the most failures.
 */
function failedPart({ graph }: Fleet, node: string, added: string[], failed: Set<string>): string[] {
  const isAdded = new Set(added);
  const unit = (root: InstanceRecord): InstanceRecord[] =>
    graph.subtree(root).filter(({ instance }) => isAdded.has(instance));
  const isWhole = (root: InstanceRecord): boolean =>
    unit(root).every((each) => isCounted(each) && !failed.has(each.instance));
  const roots = graph.named(added).filter((instance) => instance.node === node);
  const families = [...groupBy(roots, ({ parent }) => parent ?? '').values()].map((siblings) => ({
    broken: siblings.filter((root) => !isWhole(root)),
    whole: siblings.filter(isWhole).reverse(),
  }));
  const most = families.reduce((worst, { broken }) => Math.max(worst, broken.length), 0);
  return families
    .flatMap(({ broken, whole }) => [...broken, ...whole].slice(0, most))
    .flatMap(unit)
    .map(({ instance }) => instance);
}

/** Those that never started come first. */
function leastLikelyToServe(graph: InstanceGraph, names: readonly string[], count: number): string[] {
  return graph
    .named(names)
    .sort((a, b) => (a.startedAt ?? 0) - (b.startedAt ?? 0))
    .slice(0, Math.max(0, count))
    .map(({ instance }) => instance);
}

/** Brings a node whose driver manages instances to the goal's count. Throws WorkFailed where it could not. */
export async function resizeInstances(run: Run, record: NodeRecord, goal: Goal): Promise<void> {
  const { node, spec } = record;
  const plan = await run.step('plan', (change) => makePlan(change, record, goal));
  if (typeof plan === 'string') throw new WorkFailed(plan);
  const fleet = await Fleet.open(run, [record]);
  const { graph } = fleet;

  const { rollback_if_failed: rollback, keep_started: keepStarted } = goal.choice;
  const room = spec.instances.max * (spec.parent === undefined ? 1 : graph.instancesOf(spec.parent).length);
  const excess = (): number => graph.instancesOf(node).length - room;
  const clear = (names: readonly string[], signal: AbortSignal): Promise<string | undefined> =>
    fleet.takeDown(names, { signal, onFailure: 'insist', keep: false });
  // Each leftover is a machine that may still exist, so adding while one remains could pass the maximum unseen.
  // It may even serve. So a policy that needs more capacity makes only the room that it lacks, and removes the rest last.
  const first = keepStarted && !isLaidOut(spec) ? leastLikelyToServe(graph, plan.leftovers, excess()) : plan.leftovers;
  const last = first === plan.leftovers ? [] : plan.leftovers.filter((name) => !first.includes(name));
  const stuck = await clear(first, run.signal);
  let failure = run.recorded<string>('rollback');
  if (stuck && plan.add.length > 0 && excess() > 0)
    failure ??= `instances that could not be deleted take up the room below the maximum: ${stuck}`;
  const failed = keepStarted && rollback === undefined ? new Set<string>() : undefined;
  failure ??= await fleet.bringUp(plan.add, failed);
  if (last.length > 0) await clear(last, run.cleanupSignal());

  if (failure !== undefined) {
    if (rollback === false) throw new WorkFailed(failure);
    // Whoever cancels a scale-out wants none of it.
    const undo = failed
      ? await run.step('undo', async () => (run.cancelled ? plan.add : failedPart(fleet, node, plan.add, failed)))
      : plan.add;
    const what =
      undo.length < plan.add.length
        ? `keeping what started of ${node} and removing the rest`
        : `removing what was added to ${node}`;
    await run.step('rollback', async (change) => {
      await run.event(change, { type: 'rollback', level: 'warning', node, message: `${what}, because ${failure}` });
      return failure;
    });
    const undoing = await fleet.takeDown(undo, { signal: run.cleanupSignal(), onFailure: 'insist', keep: false });
    throw new WorkFailed(undoing === undefined ? failure : `${failure}; and while undoing it, ${undoing}`);
  }

  const onFailure = goal.ignoreFailure ? 'ignore' : 'stop';
  failure = await fleet.scaleIn(plan.remove.flat(), { signal: run.signal, onFailure, keep: false });
  if (failure !== undefined) await writeOff(run, fleet, plan.remove);
  if (goal.kind === 'uninstall') failure ??= stuck;
  if (failure !== undefined) throw new WorkFailed(failure);
}
