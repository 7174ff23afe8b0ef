import { countByRecords } from '../model/counting.js';
import { isLaidOut } from '../model/deployment-spec.js';
import { hasStatus, isSupervised, stopTimeOf } from '../model/driver-spec.js';
import type { InstanceGraph } from '../model/instance-graph.js';
import { type Change, withCount } from '../model/node-state.js';
import { type InstanceRecord, isCounted, isRunning, type NodeRecord } from '../model/records.js';
import { type BusyValues, candidatesAmong, protectedNames } from '../model/removal.js';
import { ruleSetsOf } from '../model/rule-set.js';
import type { DeploymentChange } from '../store/change.js';
import { systemClock } from '../util/clock.js';
import { forEachLimited } from '../util/concurrency.js';
import { rankInstances } from './choice.js';
import { Fleet } from './fleet.js';
import type { Goal } from './goal.js';
import { awaitDrains, NodeHold } from './hold.js';
import type { Removal } from './lifecycle.js';
import { failureOf, type Run } from './run.js';
import { surveyBusy } from './survey.js';

/** So many stops begin at a time. One that takes longer than a second makes room for the next. */
const PARALLEL_STOPS = 32;
const STOP_TURN_SECONDS = 1;
/** A `stop` that fails for every instance must not be tried on the whole fleet. */
const MOST_SUBSTITUTES = 2;

export interface DrainPlan {
  to: number;
  since: number;
  /** The node's count and last change before. If every instance comes back, the scale-in leaves no cooldown. */
  before: { count: number; lastChange?: Change };
  /** Each instance that goes, followed by all that it holds. */
  units: string[][];
  leftovers: string[];
  /** The executions that already drain something which these instances hold. With no units, all that drain the node. */
  earlier: string[];
}

async function mark(run: Run, change: DeploymentChange, record: InstanceRecord, why?: string): Promise<InstanceRecord> {
  const { node, instance } = record;
  const message = `${instance} is draining${why ? `: ${why}` : ''}`;
  if (isRunning(record)) await run.event(change, { type: 'instance_draining', node, instance, message });
  return change.saveInstance({ ...record, drain: { execution: run.execution.id, since: change.now } });
}

/** Takes the instances out of the count, starts the cooldown, and frees the node for whatever comes next. */
export async function beginDrain(
  run: Run,
  change: DeploymentChange,
  graph: InstanceGraph,
  node: NodeRecord,
  { to, units, leftovers }: Pick<DrainPlan, 'to' | 'units' | 'leftovers'>,
  reasons: ReadonlyMap<string, string>,
): Promise<DrainPlan> {
  const earlier = new Set<string>();
  for (const record of graph.named([...units.flat(), ...leftovers])) {
    if (record.drain) earlier.add(record.drain.execution);
    else await mark(run, change, record, reasons.get(record.instance));
  }
  for (const { drain } of units.length === 0 ? graph.instancesOf(node.node) : [])
    if (drain) earlier.add(drain.execution);
  const [rules] = ruleSetsOf(node.node, node.spec, change.deployment.spec.groups);
  await change.saveNode({ ...node, state: withCount(node.state, to, rules, change.now) });
  await change.executions.beginDraining(run.execution.id);
  const { count, lastChange } = node.state;
  const ours = units.map((unit) => unit.filter((name) => !graph.instance(name)?.drain));
  return { to, since: change.now, before: { count, lastChange }, units: ours, leftovers, earlier: [...earlier] };
}

/** Takes a scale-in's instances down, for however long that takes, while other executions have the node. */
export class Drain {
  private readonly removal: Removal;
  /** Substitutes are chosen one at a time. */
  private choosing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly run: Run,
    private readonly record: NodeRecord,
    private readonly goal: Goal,
    private readonly plan: DrainPlan,
  ) {
    // A driver that limits a stop itself is left to do so, or an outage could time the drain out. A shorter timeout was asked for.
    const stopTime = stopTimeOf(record.spec.driver);
    const signal = stopTime > 0 && run.execution.timeout > stopTime ? run.untimed : run.signal;
    this.removal = { signal, onFailure: goal.ignoreFailure ? 'ignore' : 'stop', keep: false };
  }

  /** Returns the first failure. By then no instance is draining: each is gone, back in service, or `failed`. */
  async finish(): Promise<string | undefined> {
    this.run.leaveSlot();
    if (this.plan.units.length === 0) return this.awaitEarlier();
    return isLaidOut(this.record.spec) ? this.inOrder() : this.sideBySide();
  }

  private async awaitEarlier(): Promise<string | undefined> {
    const { run, plan } = this;
    // They have time limits of their own.
    const waiting = await failureOf(() => awaitDrains(run, plan.earlier, run.untimed));
    if (waiting !== undefined) return waiting;
    const unfinished = (await run.services.store.executions(plan.earlier)).find(
      ({ status }) => status !== 'terminated',
    );
    if (!unfinished) return undefined;
    const { state } = await run.transact((change) => change.node(this.record.node));
    return state.count > plan.to ? `execution ${unfinished.id} did not remove all that it drained` : undefined;
  }

  /** A name may have been given to a new instance since the drained one went. */
  private ours({ graph }: Fleet, names: readonly string[]): InstanceRecord[] {
    return graph.named(names).filter(({ drain }) => drain?.execution === this.run.execution.id);
  }

  /** A blueprint's instances go along their relationships, and stand or fall together. */
  private async inOrder(): Promise<string | undefined> {
    const { run, plan, removal } = this;
    const hold = new NodeHold(run);
    if (run.execution.claim > 1) await hold.release();
    const ended = run.recorded<{ failure?: string }>('drained');
    if (ended) return ended.failure;
    const waiting = await failureOf(() => awaitDrains(run, plan.earlier));
    const fleet = await Fleet.open(run, [this.record], hold);
    const names = (records: InstanceRecord[]): string[] => records.map(({ instance }) => instance);
    await fleet.takeDown(names(this.ours(fleet, plan.leftovers)), { ...removal, onFailure: 'insist' });
    const roots = this.ours(
      fleet,
      plan.units.flatMap(([root]) => root ?? []),
    );
    const failure =
      waiting ?? (await fleet.scaleIn(names(roots.flatMap((root) => fleet.graph.subtree(root))), removal));
    const end = (): Promise<unknown> =>
      run.step('drained', async (change) => {
        const broken = new Set(names(fleet.brokenRoots(plan.units)));
        const left = names(this.ours(fleet, [...plan.units.flat(), ...plan.leftovers]));
        for (const name of left) await this.unmark(change, name, broken.has(name));
        if (failure !== undefined) await this.recount(change);
        return { failure };
      });
    // A scale that is under way would store a count without the instances that come back.
    await (failure === undefined ? end() : hold.during(end));
    return failure;
  }

  /** A document's instances go each by itself, so one that refuses does not wait for the others. */
  private async sideBySide(): Promise<string | undefined> {
    const { run, plan } = this;
    const fleet = await Fleet.open(run, [this.record]);
    const jobs = [
      ...plan.leftovers.map((name) => () => this.removeLeftover(fleet, name)),
      ...plan.units.flat().map((name) => () => this.remove(fleet, name, MOST_SUBSTITUTES)),
    ];
    const begun: Promise<string | undefined>[] = [];
    await forEachLimited(jobs, PARALLEL_STOPS, async (job) => {
      const work = job();
      begun.push(work);
      const turn = new AbortController();
      await Promise.race([work, systemClock.sleep(STOP_TURN_SECONDS, turn.signal)]).catch(() => undefined);
      turn.abort();
    });
    await Promise.allSettled(begun);
    return (await Promise.all(begun)).find((failure) => failure !== undefined);
  }

  private async removeLeftover(fleet: Fleet, name: string): Promise<undefined> {
    const [record] = this.ours(fleet, [name]);
    if (!record) return;
    // One that has refused to stop may be at work, so it is not deleted until it does stop.
    const onFailure = record.refusal && !record.refusal.inHeal ? 'stop' : 'insist';
    const removal: Removal = { ...this.removal, onFailure, leftover: true };
    if (await failureOf(() => fleet.lifecycle(name).takeDown(removal)))
      await this.run.transact((change) => this.unmark(change, name, true));
  }

  private async remove(fleet: Fleet, name: string, substitutes: number): Promise<string | undefined> {
    const { run } = this;
    let after = run.recorded<{ failure: string; substitute?: string }>(`${name}/after`);
    if (!after) {
      if (this.ours(fleet, [name]).length === 0) return undefined;
      const failure = await failureOf(() => fleet.lifecycle(name).takeDown(this.removal));
      if (failure === undefined) return undefined;
      const choosing = this.choosing.then(() => this.takeBack(fleet, name, failure, substitutes > 0));
      this.choosing = choosing.catch(() => undefined);
      after = await choosing;
    }
    if (after.substitute === undefined) return after.failure;
    const next = await this.remove(fleet, after.substitute, substitutes - 1);
    return next && `${after.failure}; and in its place, ${next}`;
  }

  /** Ends the drain of an instance that could not be removed, and chooses another in its place where that is in order. */
  private async takeBack(
    fleet: Fleet,
    name: string,
    failure: string,
    maySubstitute: boolean,
  ): Promise<{ failure: string; substitute?: string }> {
    const { run, record, goal, plan } = this;
    const refused = isRunning(fleet.graph.instance(name) as InstanceRecord);
    // A policy decides again, on the evidence that it has by then.
    const wanted =
      maySubstitute &&
      refused &&
      !this.removal.signal.aborted &&
      !run.isPolicyScale &&
      !goal.choice.include_instances?.includes(name);
    const busy = wanted && (await surveyBusy(run, record));
    return run.step(`${name}/after`, async (change) => {
      await this.unmark(change, name, !refused);
      const node = await change.node(record.node);
      const { count, lastChange } = node.state;
      const isLastWord = node.heldBy === undefined && count === plan.to && lastChange?.at === plan.since;
      const substitute = busy && isLastWord ? await this.substituteIn(change, node, fleet, busy) : undefined;
      if (substitute) fleet.graph.put(await mark(run, change, substitute, `${name} did not stop`));
      else await this.recount(change);
      return { failure, substitute: substitute?.instance };
    });
  }

  private async substituteIn(
    change: DeploymentChange,
    node: NodeRecord,
    { graph }: Fleet,
    busy: BusyValues,
  ): Promise<InstanceRecord | undefined> {
    const { run, record, goal, plan } = this;
    const sure = (await change.instances(node.node)).filter((each) => isCounted(each) && !each.refusal?.doubted);
    // A stop that failed may have worked. If all such have, the node must still be at most one short, and not below its minimum.
    if (sure.length - 1 < Math.max(1, node.spec.instances.min, plan.to - 1)) return undefined;
    const untried = sure.filter(({ refusal }) => (refusal?.at ?? 0) < plan.since);
    const candidates = candidatesAmong(untried, graph, busy, protectedNames([node], change.now), change.now);
    const [first] = rankInstances(run, record, goal, candidates).removable;
    return untried.find(({ instance }) => instance === first?.instance);
  }

  private async unmark(change: DeploymentChange, name: string, broken: boolean): Promise<void> {
    const { run } = this;
    const { driver } = this.record.spec;
    const record = { ...((await change.instance(name)) as InstanceRecord), drain: undefined };
    // Back in service, it would be started again and take new work in the middle of an uninstall, which removes it anyway.
    const isUninstalling =
      !isLaidOut(this.record.spec) &&
      (await change.executions.active([record.node])).some(
        ({ workflow, status }) => workflow === 'uninstall' && status !== 'cancelling',
      );
    if (broken || isUninstalling) record.state = 'failed';
    else if (isRunning(record) && !run.cancelled && record.node === this.record.node) {
      // A driver that watches its instances finds out by itself if one has gone after all.
      const isWatched = isSupervised(driver) || hasStatus(driver) || isLaidOut(this.record.spec);
      record.refusal = { at: change.now, doubted: isWatched ? undefined : true };
      const message = `${name} did not stop, so it is back in the count`;
      await run.event(change, { type: 'stop_refused', level: 'warning', node: record.node, instance: name, message });
    }
    if (isRunning(record) && run.cancelled)
      await run.event(change, {
        type: 'drain_cancelled',
        node: record.node,
        instance: name,
        message: `${name} is back in the count`,
      });
    await change.saveInstance(record);
  }

  /** Instances that come back start no cooldown of their own. */
  private async recount(change: DeploymentChange): Promise<void> {
    const { before, since } = this.plan;
    const node = await change.node(this.record.node);
    const count = countByRecords(node.spec, await change.instances(node.node));
    const undone = count === before.count && node.state.lastChange?.at === since;
    await change.saveNode({
      ...node,
      state: { ...node.state, count, ...(undone && { lastChange: before.lastChange }) },
    });
  }
}
