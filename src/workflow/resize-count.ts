import { CountDiffers, type CountDriver, FatalDriverError, factsOf, withFacts } from '../drivers/driver.js';
import { NEW_TARGET, type NodeState, withNewTarget, withUnknownOutcome } from '../model/node-state.js';
import type { NodeRecord } from '../model/records.js';
import { clampCount } from '../model/rule-set.js';
import { movedKeys } from '../model/target-address.js';
import type { DeploymentChange } from '../store/change.js';
import { messageOf } from '../util/errors.js';
import { adoption, hasMoved, SECRET_ADDRESS, staleFor, targetChanged } from './adoption.js';
import type { Goal } from './goal.js';
import { isLate, LAPSED, lapseIfLate } from './lapse.js';
import { failureOf, type Run, WorkFailed } from './run.js';
import type { NodeOutcome } from './settle.js';

interface Plan {
  from: number;
  to: number;
  /** Set where the change holds only while the target has this count. */
  expected?: number;
  /** Whether the target is called even where `from` is `to`. */
  insist: boolean;
}

/** One execution's change of one target's count. */
class Resize {
  /** What the last attempt has to say about the back-off, should it have failed. */
  backoff: NodeOutcome['backoff'];
  /** Set where a policy's scale-in was dropped before its next call. */
  lapsed = false;
  /** Why the last call to set the count failed. */
  private refusal: string | undefined;
  private target: string | undefined;
  private unsettled = false;
  private isNew: boolean;
  /** Whether a call may have arrived. An earlier worker may have been cut off in the middle of one. */
  private inDoubt: boolean;
  private hasTried = false;

  constructor(
    private readonly run: Run,
    private readonly driver: CountDriver,
    private readonly record: NodeRecord,
    private readonly goal: Goal,
    private readonly isLast: boolean,
  ) {
    this.isNew = record.state.target === NEW_TARGET;
    this.inDoubt = run.execution.claim > 1;
  }

  /** Returns the target's count. Throws WorkFailed where it could not be set. */
  async perform(): Promise<number> {
    const { run, goal } = this;
    const { node } = this.record;
    const count = run.recorded<number>('set') ?? run.recorded<number>('adopted') ?? (await this.change());
    if (run.recorded('adopted') !== undefined && goal.choice.delta !== undefined)
      throw new WorkFailed(`the count of ${node} became ${count} meanwhile, so it was left as it is`);
    return count;
  }

  private async change(): Promise<number> {
    const { run } = this;
    const { node } = this.record;
    const plan = await this.plan();
    const { from, to } = plan;
    const result = await this.withRetries('set_count', () => this.attempt(plan)).catch(async (error: unknown) => {
      // Where the one earlier worker recorded the last failure, it was cut off in no call.
      const isReplayed = !this.hasTried && !run.signal.aborted && run.execution.claim === 2;
      if (error instanceof WorkFailed && this.inDoubt && !isReplayed) await this.noteUnknownOutcome(to);
      throw error;
    });
    if (result instanceof CountDiffers) return this.adopt('adopted', result.found, to);
    const record = async (change: DeploymentChange): Promise<number> => {
      const current = await change.node(node);
      const { uncertain } = current.state;
      await this.save(change, current, { ...current.state, uncertain: undefined, target: this.target });
      if (this.goal.kind === 'install' && this.driver.status && from > 0) {
        const bounded = to === from ? '' : `, and brought to ${to} by its bounds`;
        const message = `${node} is taken over at a count of ${from}${bounded}`;
        await run.event(change, { type: 'task_succeeded', node, operation: 'status', message });
      }
      const message = `the target accepted a count of ${to} for ${node}`;
      if (result === 'set') await run.event(change, { type: 'task_succeeded', node, operation: 'set_count', message });
      if (uncertain)
        await run.event(change, {
          type: 'count_confirmed',
          node,
          message: `the target of ${node} has a count of ${to}`,
        });
      return to;
    };
    if (!this.isLast) return run.step('set', record);
    run.lastStep(record);
    return to;
  }

  /** Reads the target first where what to ask of it, or whether to ask at all, depends on its count. */
  private async plan(): Promise<Plan> {
    const { goal, driver } = this;
    const { spec, state } = this.record;
    const { expected, delta, take_over: takeOver } = goal.choice;
    const recorded = { from: state.count, to: goal.to, insist: state.uncertain !== undefined };
    if (!driver.status) return recorded;
    if (expected !== undefined) return { ...recorded, expected };

    if (goal.kind === 'install' || takeOver || delta !== undefined) {
      const from = await this.found(() => this.withRetries('status', () => this.identify().then(() => this.read())));
      // A fleet that is already running is taken over as it stands.
      const empty = from === 0 && delta === undefined && (goal.kind === 'install' || this.isNew);
      const bounded = empty ? goal.to : clampCount(from + (delta ?? 0), spec.instances);
      // Bounds must not turn a relative change around: 12 + 1 with a maximum of 10 is no reason to remove 2.
      const to = delta !== undefined && Math.sign(bounded - from) !== Math.sign(delta) ? from : bounded;
      return { from, to, expected: goal.kind === 'install' ? undefined : from, insist: false };
    }

    if (recorded.from !== recorded.to || recorded.insist) return recorded;
    const from = await this.found(() =>
      this.identify()
        .then(() => this.read())
        .catch(() => undefined),
    );
    // An absolute count does not wait for a read that fails.
    return from === undefined ? { ...recorded, insist: true } : { ...recorded, from, insist: this.unsettled };
  }

  /** The count that the change starts from. It is read once, so that a resumed execution asks for the same. */
  private async found<Count extends number | undefined>(read: () => Promise<Count>): Promise<number | Count> {
    const recorded = this.run.recorded<number>('found');
    if (recorded !== undefined) return recorded;
    const count = await read();
    if (count === undefined) return count;
    this.inDoubt = false;
    return this.goal.kind === 'install' ? this.run.step('found', async () => count) : this.adopt('found', count);
  }

  private async attempt({ from, to, expected, insist }: Plan): Promise<'set' | 'needless' | CountDiffers> {
    const { run, driver } = this;
    const { execution, signal } = run;
    this.hasTried = true;
    await this.identify();
    // Like one that is being installed, a new target has been told nothing yet.
    const untold = this.isNew && run.recorded('found') === undefined;
    if (from === to && !insist && !untold) return 'needless';
    if (expected !== undefined && !driver.atomic) {
      const found = await this.readBeforeWriting(from, to);
      if (found === to) return 'set';
      if (found !== undefined && found !== expected) return new CountDiffers(found);
    }
    signal.throwIfAborted();
    // Were this a lapse, a target that hangs at every scale-in would never show as failing.
    if (to < from && this.refusal !== undefined && isLate(run, run.services.clock.now()))
      throw new FatalDriverError(`${this.refusal}; it is not tried again, since ${LAPSED}`);
    if (to < from) this.lapsed = await run.transact((change) => lapseIfLate(run, change, this.record.node));
    signal.throwIfAborted();
    const { tenant, deployment, id: executionId, sequence } = execution;
    const change = { tenant, deployment, node: this.record.node, to, expected, executionId, sequence };
    try {
      await driver.setCount({ ...change, from: untold && !driver.status ? 0 : from }, signal);
      return 'set';
    } catch (error) {
      if (error instanceof CountDiffers) return error;
      this.refusal = messageOf(error);
      if (!factsOf(error).unchanged) await this.noteUnknownOutcome(to);
      throw error;
    }
  }

  /** Undefined where a scale-out goes ahead unchecked: a status that stays down must not hold it back for good. */
  private async readBeforeWriting(from: number, to: number): Promise<number | undefined> {
    const { run, goal } = this;
    const { node, state } = this.record;
    try {
      return await this.read();
    } catch (error) {
      run.signal.throwIfAborted();
      this.backoff = { unread: true };
      if (to <= from || goal.choice.expected === undefined || !state.backoff?.unread) throw error;
      const message = `the count of ${node} still cannot be read, so the scale-out to ${to} goes ahead unchecked`;
      await run.step('unchecked', (change) =>
        run.event(change, { type: 'count_unchecked', level: 'warning', node, message }).then(() => true),
      );
      return undefined;
    }
  }

  private async read(): Promise<number> {
    const { run, driver } = this;
    const { count, unsettled } = await (driver.status as NonNullable<CountDriver['status']>).read(run.signal);
    this.unsettled = unsettled === true;
    const retryAfter = this.isNew ? 0 : staleFor(this.record.state, count, driver, run.services.clock.now());
    if (retryAfter === 0) return count;
    throw withFacts(new Error(`its status still shows the count of ${count} from before the last change`), {
      retryAfter,
    });
  }

  private withRetries<T>(operation: string, call: () => Promise<T>): Promise<T> {
    const { node, spec } = this.record;
    return this.run.withRetries({ node, operation }, spec, this.run.signal, () => {
      this.backoff = undefined;
      return call().catch((error: unknown) => {
        this.backoff = { ...this.backoff, atLeast: factsOf(error).retryAfter };
        throw error;
      });
    });
  }

  /** Notices that a secret in the address has changed since the target was last read or set. */
  private async identify(): Promise<void> {
    const { run, record } = this;
    this.target = await this.driver.identify?.();
    if (!hasMoved(record.state, this.target)) return;
    this.isNew = true;
    await run.step('moved', async (change) => {
      const current = await change.node(record.node);
      await run.event(change, targetChanged(current, SECRET_ADDRESS));
      await this.save(change, current, withNewTarget(current.state, change.now));
      return true;
    });
  }

  private async noteUnknownOutcome(to: number): Promise<void> {
    const { run } = this;
    const { node } = this.record;
    this.inDoubt = true;
    await run.step('unknown', async (change) => {
      const current = await change.node(node);
      const state = withUnknownOutcome(current.state, to, change.now);
      await this.save(change, current, { ...state, target: state.target ?? this.target });
      const message = `the count of ${node} is uncertain: the target may or may not have been set to ${to}`;
      await run.event(change, { type: 'count_uncertain', level: 'warning', node, message });
      return true;
    });
  }

  /** @param wanted The count that was to be set, and now is not. */
  private adopt(step: string, count: number, wanted?: number): Promise<number> {
    const { run, record } = this;
    return run.step(step, async (change) => {
      const current = await change.node(record.node);
      const doubted = this.inDoubt && wanted !== undefined;
      const before = doubted ? withUnknownOutcome(current.state, wanted, change.now) : current.state;
      const { state, events } = adoption(change, { ...current, state: before }, count, this.target);
      // The policy was free to scale out, and what it wanted is still lacking, so no cooldown makes it wait.
      if (state.lastChange && wanted !== undefined && wanted > Math.max(count, record.state.count))
        state.lastChange = { ...state.lastChange, outAfter: change.now };
      await this.save(change, current, state);
      await run.event(change, ...events);
      return count;
    });
  }

  /** What was learned holds for the target that was called, and a document may have named another since. */
  private save(change: DeploymentChange, current: NodeRecord, state: NodeState): Promise<void> {
    const moved = movedKeys(this.record.spec.driver, current.spec.driver).length > 0;
    return change.saveNode({ ...current, state: moved ? withNewTarget(state, change.now) : state });
  }
}

/**
 * Brings a count driver's target to the goal.
 * @param isLast Whether the execution ends as soon as that is done.
 */
export async function resizeCount(
  run: Run,
  driver: CountDriver,
  record: NodeRecord,
  goal: Goal,
  isLast = false,
): Promise<NodeOutcome> {
  const { installedAt, uncertain } = record.state;
  if (goal.kind === 'uninstall' && (!driver.emptiesOnDelete || (installedAt === undefined && !uncertain)))
    return { count: 0 };
  const resize = new Resize(run, driver, record, goal, isLast);
  let count: number | undefined;
  const failure = await failureOf(async () => {
    count = await resize.perform();
  });
  if (resize.lapsed) return { failure: LAPSED, blameless: true };
  return { count, found: run.recorded<number>('found'), failure, backoff: resize.backoff };
}
