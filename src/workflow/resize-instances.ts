import { isLaidOut } from '../model/deployment-spec.js';
import { stopTimeOf } from '../model/driver-spec.js';
import { type InstanceRecord, isCounted, isRunning, type NodeRecord } from '../model/records.js';
import type { BusyValues } from '../model/removal.js';
import { groupBy } from '../util/collections.js';
import { withHold } from './choice.js';
import { Drain, type DrainPlan } from './drain.js';
import { Fleet } from './fleet.js';
import type { Goal } from './goal.js';
import { LAPSED, lapseIfLate } from './lapse.js';
import { makePlan, type Plan } from './plan.js';
import { Room } from './room.js';
import { failureOf, type Run, WorkFailed } from './run.js';
import type { NodeOutcome } from './settle.js';
import { surveyBusy } from './survey.js';

/** Takes what is left of each half-made or half-removed unit out of the count, for the next scale to remove. */
async function writeOff(run: Run, fleet: Fleet, units: string[][]): Promise<void> {
  const roots = fleet.brokenRoots(units);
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

/** Whether a resumed drain has lapsed. Once one instance has been told to stop, it is carried through. */
function lapsesOnResuming(run: Run, node: string, { units }: DrainPlan): Promise<boolean> {
  return run.transact(async (change) => {
    for (const name of units.flat()) {
      const record = await change.instance(name);
      if (record?.drain?.execution !== run.execution.id || !isRunning(record)) return false;
    }
    return !run.cancelled && lapseIfLate(run, change, node);
  });
}

/** Brings a node whose driver manages instances to the goal's count. */
export async function resizeInstances(run: Run, record: NodeRecord, goal: Goal): Promise<NodeOutcome> {
  const resumed = run.recorded('plan') !== undefined;
  const surveys = !resumed && goal.kind === 'scale' && goal.to < record.state.count;
  const busy: BusyValues = surveys ? await surveyBusy(run, record) : new Map();
  const plan = await run.step('plan', (change) => makePlan(run, change, record, goal, busy));
  if (typeof plan === 'string') return { failure: plan, blameless: plan === LAPSED };
  const { drain, held, to = goal.to } = plan;
  if (drain) {
    const lapsed = resumed && (await lapsesOnResuming(run, record.node, drain));
    const failure = await new Drain(run, record, goal, drain).finish();
    return withHold(run, { failure, blameless: lapsed || drain.units.length === 0, drained: true }, held);
  }
  const failure = await failureOf(() => carryOut(run, record, goal, plan));
  const count = failure === undefined && isLaidOut(record.spec) ? to : undefined;
  return withHold(run, { failure, count }, held);
}

/** Throws WorkFailed where it could not. */
async function carryOut(run: Run, record: NodeRecord, goal: Goal, plan: Plan): Promise<void> {
  const { node, spec } = record;
  const fleet = await Fleet.open(run, [record]);
  const stopTime = stopTimeOf(spec.driver);

  const { rollback_if_failed: rollback, keep_started: keepStarted } = goal.choice;
  const room = new Room(fleet, record, run.signal);
  const clear = (names: readonly string[]): Promise<string | undefined> =>
    fleet.takeDown(names, { signal: run.cleanupSignal(stopTime), onFailure: 'insist', keep: false });
  // A leftover may still serve. So a policy that needs more capacity makes only the room that it lacks, and removes the
  // rest once all that it ordered has come.
  const first = keepStarted && !isLaidOut(spec) ? room.inTheWay(plan.leftovers) : plan.leftovers;
  const last = first === plan.leftovers ? [] : plan.leftovers.filter((name) => !first.includes(name));
  await room.clear(first);
  const failed = keepStarted && rollback === undefined ? new Set<string>() : undefined;
  let failure = run.recorded<string>('rollback') ?? (await room.fill(plan.add, plan.writtenOff ?? [], failed));
  if (last.length > 0 && failure === undefined) await clear(last);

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
    const undoing = await clear(undo);
    throw new WorkFailed(undoing === undefined ? failure : `${failure}; and while undoing it, ${undoing}`);
  }

  if (goal.kind === 'uninstall' && stopTime > 0) run.leaveSlot();
  const onFailure = goal.ignoreFailure ? 'ignore' : 'stop';
  failure = await fleet.scaleIn(plan.remove.flat(), { signal: run.signal, onFailure, keep: false });
  if (failure !== undefined) await writeOff(run, fleet, plan.remove);
  if (goal.kind === 'uninstall') failure ??= room.stuck;
  if (failure !== undefined) throw new WorkFailed(failure);
}
