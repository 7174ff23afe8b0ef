import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Command, HooksSpec } from '../model/driver-parts.js';
import { shownProperties } from '../model/incidents.js';
import type { Revealed } from '../model/secret-text.js';
import { messageOf } from '../util/errors.js';
import type { DriverContext } from './definition.js';
import { FatalDriverError, Interrupted } from './driver.js';
import { type Invocation, inheritedEnvironment, namesOf, workingFolder } from './launch.js';
import { logFolder } from './log-files.js';
import { thisMoment } from './moment.js';
import type { Progress } from './progress.js';
import { propertyVariables, runOnce } from './run-once.js';

type HookName = 'after_start' | 'before_stop';

const NEVER = new AbortController().signal;

/** What a driver's settings give to its hooks. */
type Setting = { cwd?: string; env: Record<string, string> };

/** Runs the commands that come after an instance is healthy and before it is stopped, on the server's machine. */
export class Hooks<Spec extends { hooks?: Revealed<HooksSpec> }, Own> {
  /**
   * @param spec Its secrets may be unread. They are read, and the author's rights checked, as each hook starts.
   * @param run Names the process or container, so that no hook's result is taken for another's.
   */
  constructor(
    private readonly spec: Spec,
    private readonly driver: DriverContext,
    private readonly progress: Progress<Own>,
    private readonly run: () => string,
    private readonly settingOf: (revealed: Spec) => Setting = () => ({ env: {} }),
  ) {}

  /** Call it once the instance is healthy. It throws where the hook fails, and then runs it again at the next call. */
  async afterStart(): Promise<void> {
    const { progress } = this;
    if (progress.stages.phase === undefined) return;
    if (this.spec.hooks?.after_start) await progress.save({ phase: 'joining' });
    const failure = await this.perform('after_start');
    if (failure) throw progress.context.signal.reason ?? failure;
    await progress.save({ phase: undefined });
    this.tidy('after_start');
  }

  /**
   * Runs `before_stop` and then stores the stop's deadline, unless an earlier call has. Where the hook fails or is
   * cancelled and the instance can stay, it is put back in service, and this throws.
   */
  async beginStop(grace: number, canServe: boolean): Promise<void> {
    if (this.progress.stages.stop) return;
    await this.beforeStop(canServe);
    await this.progress.save({ stop: { since: thisMoment(), grace } });
    this.tidy('after_start');
    this.tidy('before_stop');
  }

  private async beforeStop(canServe: boolean): Promise<void> {
    const { progress } = this;
    const { context, stages } = progress;
    if (!this.spec.hooks?.before_stop || stages.phase === 'starting') return;
    await progress.save({ phase: 'leaving' });
    const failure = await this.perform('before_stop');
    if (!failure) return;
    const warn = (cause: Error, outcome: string): Promise<void> =>
      context.report({ type: 'hook_failed', message: `${context.instance.instance} ${outcome} ${cause.message}` });
    if (!(context.mayRefuse && canServe)) {
      context.signal.throwIfAborted();
      return warn(failure, 'is stopped although');
    }
    // The hook may have done half of its work, such as taking the instance out of a load balancer.
    // That is undone after a cancel too, within the hook's own time limit.
    const undoing = await this.perform('after_start', context.signal.aborted ? NEVER : context.signal);
    if (undoing) await warn(undoing, 'stays, but');
    await progress.save({ phase: undefined });
    this.tidy('after_start');
    context.signal.throwIfAborted();
    throw failure;
  }

  private folderOf(name: HookName): string {
    const { instance } = this.progress.context;
    return join(logFolder(this.driver.host.dataDir, instance), `${instance.instance}.${this.run()}.${name}`);
  }

  /** A success stays in its folder until it is on record, so that a crash in between does not repeat the hook. */
  private tidy(name: HookName): void {
    if (this.spec.hooks) rmSync(this.folderOf(name), { recursive: true, force: true });
  }

  /** Returns its failure, which may be that the signal has aborted. */
  private async perform(name: HookName, signal = this.progress.context.signal): Promise<Error | undefined> {
    const { hooks } = this.spec;
    const command = hooks?.[name];
    if (!hooks || command === undefined) return undefined;
    const { context } = this.progress;
    const prepare = (): Promise<Invocation> => this.invocation(name, command);
    const { output, failure } = await runOnce(this.folderOf(name), prepare, signal, hooks.timeout).catch(
      (error: unknown) => {
        if (error instanceof Interrupted) throw error;
        return { output: '', failure: error };
      },
    );
    if (output) await context.output(output);
    if (failure === undefined) return undefined;
    this.tidy(name);
    if (signal.reason instanceof Interrupted) throw signal.reason;
    const message = `its ${name} hook failed: ${messageOf(failure)}`;
    return failure instanceof FatalDriverError ? new FatalDriverError(message) : new Error(message);
  }

  /** It gets no push token, since issuing one would end the instance's own. */
  private async invocation(name: HookName, command: Command): Promise<Invocation> {
    const { context, properties } = this.progress;
    const revealed = (await this.driver.authorize()) as Spec;
    const { cwd, env } = this.settingOf(revealed);
    return {
      command,
      cwd: workingFolder(cwd, context),
      env: {
        ...inheritedEnvironment(),
        ...env,
        ...revealed.hooks?.env,
        ...propertyVariables(shownProperties(properties)),
        ...namesOf(context.instance),
        ...(typeof properties.port === 'number' && { PORT: String(properties.port) }),
        TIDEMARK_OPERATION: name,
      },
    };
  }
}
