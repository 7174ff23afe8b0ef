import { setMaxListeners } from 'node:events';
import { FatalDriverError, Interrupted } from '../drivers/driver.js';
import type { DriverFactory } from '../drivers/drivers.js';
import { withoutTokens } from '../drivers/launch.js';
import { WHOLE } from '../model/authorship.js';
import { Masker } from '../model/masking.js';
import {
  type DeploymentRecord,
  type ExecutionRecord,
  type InstanceRecord,
  isActive,
  workflowName,
} from '../model/records.js';
import type { DeploymentChange, NewEvent } from '../store/change.js';
import type { Secrets } from '../store/secrets.js';
import type { Store } from '../store/store.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Clock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { pacer } from '../util/turns.js';
import { WorkFailed } from './failure.js';
import type { TemplateOperations } from './operation.js';
import { type RetryPolicy, retry, type Subject } from './retries.js';

export interface WorkflowServices {
  store: Store;
  clock: Clock;
  metrics: Metrics;
  drivers: DriverFactory;
  secrets: Secrets;
  templates: TemplateOperations;
  /** Runs any workflow but install, uninstall, scale and heal. Returns its failure. */
  runCustom(run: Run, deployment: DeploymentRecord): Promise<string | undefined>;
  /** Replaces the token that the same operation was given before. */
  issuePushToken(instance: InstanceRecord, operation: string): Promise<string>;
}

export { failureOf, WorkFailed } from './failure.js';

type StepBody<T> = (change: DeploymentChange) => Promise<T>;

/** In the key of a step that holds a warning. No name has a space. */
const WARNING_STEP = 'warning of ';
const CANCELLED = new WorkFailed('it was cancelled');
const LET_GO = new Interrupted('the worker let go of the execution');
const UNLEARNED = new Error('the deployment has secrets that the run has not read');

/** One worker's go at one execution. Steps are recorded as they end, and a later go passes over them. */
export class Run {
  /** Aborts on cancel, timeout or interruption. */
  readonly signal: AbortSignal;
  /** Begins the key of each step. */
  readonly scope: string;
  private readonly shared: {
    work: AbortController;
    life: AbortController;
    untimed: AbortController;
    /** Set once the deployment is known to have been given a secret. */
    masker: Masker | undefined;
    cancelled: boolean;
    lastSteps: StepBody<unknown>[];
  };

  constructor(
    readonly execution: ExecutionRecord,
    private readonly steps: Map<string, unknown>,
    readonly services: WorkflowServices,
    /** For when the execution only waits for instances to go, and so needs none of the worker's slots. */
    readonly leaveSlot: () => void,
    part?: { of: Run; name: string },
  ) {
    this.scope = part ? `${part.of.scope}${part.name}/` : '';
    this.shared = part?.of.shared ?? {
      work: new AbortController(),
      life: new AbortController(),
      untimed: new AbortController(),
      masker: undefined,
      cancelled: false,
      lastSteps: [],
    };
    this.signal =
      part?.of.signal ??
      this.limit(this.shared.work, execution.timeout - Math.max(0, services.clock.now() - (execution.startedAt ?? 0)));
  }

  get workflow(): string {
    return workflowName(this.execution);
  }

  get isPolicyScale(): boolean {
    return this.execution.workflow === 'scale' && this.execution.createdBy === 'policy';
  }

  get cancelled(): boolean {
    return this.shared.cancelled;
  }

  /** Aborts only when the worker lets go. */
  get life(): AbortSignal {
    return this.shared.life.signal;
  }

  /** Aborts on cancel or interruption, and has no time limit. */
  get untimed(): AbortSignal {
    return this.shared.untimed.signal;
  }

  /** The same run, with steps of its own. */
  within(name: string): Run {
    return new Run(this.execution, this.steps, this.services, this.leaveSlot, { of: this, name });
  }

  /** Stops the work. The workflow then undoes what it must. */
  cancel(): void {
    this.shared.cancelled = true;
    this.shared.work.abort(CANCELLED);
    this.shared.untimed.abort(CANCELLED);
  }

  /** Lets go at once, and undoes nothing. */
  interrupt(): void {
    this.shared.life.abort(LET_GO);
    this.shared.untimed.abort(LET_GO);
  }

  /** Undoing gets a timeout of its own, with `stopTime` on top, and cannot be cancelled. */
  cleanupSignal(stopTime = 0): AbortSignal {
    return this.limit(new AbortController(), this.execution.timeout + stopTime);
  }

  /** A transaction that is refused once another worker has claimed the execution. */
  async transact<T>(body: StepBody<T>): Promise<T> {
    try {
      this.shared.life.signal.throwIfAborted();
      if (this.shared.masker) await this.learnSecrets();
      const { masker } = this.shared;
      return await this.services.store.change(this.execution, async (change) => {
        const current = await change.executions.lockClaim(this.execution.id);
        if (current?.claim !== this.execution.claim || !isActive(current.status))
          throw new Interrupted('another worker has the execution');
        if (current.secrets && !masker) throw UNLEARNED;
        if (current.status === 'cancelling') this.cancel();
        return body(change);
      });
    } catch (error) {
      if (error === UNLEARNED) {
        this.shared.masker ??= new Masker();
        return this.transact(body);
      }
      throw error instanceof Interrupted
        ? error
        : new Interrupted(`the store failed: ${messageOf(error)}`, { cause: error });
    }
  }

  recorded<T>(key: string): T | undefined {
    return this.steps.get(this.scope + key) as T | undefined;
  }

  /** Runs `body` once in the execution's life. Its result must be JSON, and not undefined. */
  async step<T>(name: string, body: StepBody<T>): Promise<T> {
    const key = this.scope + name;
    if (!this.steps.has(key)) {
      const result = await this.transact(async (change) => {
        const value = await body(change);
        await change.executions.recordStep(this.execution.id, key, value);
        return value;
      });
      this.steps.set(key, result);
    }
    return this.steps.get(key) as T;
  }

  /** For a step that only the execution's end follows. The two share a transaction. */
  lastStep(body: StepBody<unknown>): void {
    this.shared.lastSteps.push(body);
  }

  /** The transaction that ends the execution. */
  conclude<T>(body: StepBody<T>): Promise<T> {
    return this.transact(async (change) => {
      for (const step of this.shared.lastSteps) await step(change);
      return body(change);
    });
  }

  /** Keeps a warning for the execution's end, and runs `body` with it. False where that was done before. */
  async warn(name: string, message: string, body: StepBody<unknown>): Promise<boolean> {
    if (this.recorded(WARNING_STEP + name)) return false;
    await this.step(WARNING_STEP + name, (change) => body(change).then(() => this.masked(message)));
    return true;
  }

  get warnings(): string[] {
    return [...this.steps].flatMap(([key, message]) => (key.includes(WARNING_STEP) ? (message as string) : []));
  }

  async event(change: DeploymentChange, ...events: NewEvent[]): Promise<void> {
    const pace = pacer();
    const masked: NewEvent[] = [];
    const { masker } = this.shared;
    for (const event of events) {
      const message = withoutTokens(masker ? await masker.maskInTurns(event.message) : event.message);
      masked.push(Object.assign({}, event, { message, executionId: this.execution.id, workflow: this.workflow }));
      const pause = pace();
      if (pause) await pause;
    }
    await change.addEvents(...masked);
  }

  async secret(key: string): Promise<string> {
    try {
      const value = await this.services.secrets.readerFor(this.execution, WHOLE)(key);
      await this.learnSecrets();
      return value;
    } catch (error) {
      throw error instanceof TidemarkError
        ? new FatalDriverError(error.message)
        : new Interrupted(`the store failed: ${messageOf(error)}`);
    }
  }

  /** Without any push token, or any secret that the deployment has been given, by this run or another. */
  masked(text: string): string {
    return withoutTokens(this.shared.masker?.mask(text) ?? text);
  }

  withRetries<T>(
    subject: Subject,
    policy: RetryPolicy,
    signal: AbortSignal,
    call: (attempt: number) => Promise<T>,
  ): Promise<T> {
    return retry(this, subject, policy, signal, call);
  }

  /** Done ahead of each transaction, inside which nothing else can be read. */
  private async learnSecrets(): Promise<void> {
    const masker = await this.services.secrets.maskerFor(this.execution);
    if (masker.size >= (this.shared.masker?.size ?? 0)) this.shared.masker = masker;
  }

  private limit(controller: AbortController, seconds: number): AbortSignal {
    const { signal } = this.shared.life;
    setMaxListeners(0, controller.signal, signal, this.untimed);
    const timeOut = (): void =>
      controller.abort(new WorkFailed(`it timed out after ${formatDuration(this.execution.timeout)}`));
    if (seconds <= 0) timeOut();
    this.services.clock
      .sleep(Math.max(0, seconds), signal)
      .then(timeOut, (reason: unknown) => controller.abort(reason));
    return controller.signal;
  }
}
