import { createHash } from 'node:crypto';
import * as z from 'zod';
import { FatalDriverError } from '../../drivers/driver.js';
import type { DeploymentRecord } from '../../model/records.js';
import { instanceCount } from '../../model/schema-parts.js';
import { validate } from '../../readers/validate.js';
import { unlocated } from '../../readers/yaml.js';
import { TidemarkError } from '../../util/errors.js';
import type { Json } from '../../util/json.js';
import { isBulky, pagesOf } from '../../util/json-pieces.js';
import { mapInTurns } from '../../util/slices.js';
import { own, truncate } from '../../util/text.js';
import { type Run, WorkFailed } from '../../workflow/run.js';
import { Calls } from './context-calls.js';
import type { PackedContext } from './packed-instances.js';

const values = z.record(z.string(), z.json());
const nodes = z.array(z.string());

/** A module is plain JavaScript, so its arguments are checked. */
const ARGUMENTS = {
  nodes: z.tuple([]),
  instances: z.tuple([z.string().optional()]),
  install: z.tuple([nodes]),
  uninstall: z.tuple([nodes, z.object({ ignoreFailure: z.boolean().optional() }).optional()]),
  scale: z.tuple([z.string(), instanceCount]),
  heal: z.tuple([z.string()]),
  executeOperation: z.tuple([z.string(), z.string(), values.optional()]),
  setProperties: z.tuple([z.string(), values]),
  tag: z.tuple([z.string(), values]),
  log: z.tuple([z.unknown().transform((message) => truncate(String(message), 16_384))]),
};

export const METHODS = Object.keys(ARGUMENTS);
const MOST_CALLS = 200_000;
/** These change which instances there are, so each waits for the calls before it, and those after it wait for it. */
const EXCLUSIVE = ['install', 'uninstall', 'scale', 'heal'];

type Answer = { value?: unknown } | { error: string };
/** A long list is recorded in pages, each a step of its own. */
type Recorded = Answer | { pages: number };

/** Records each call that a workflow makes, so that a resumed workflow is given the same answers. */
export class RecordedCalls {
  /** Rejects when the worker has to hand the execution over. The workflow's own code cannot catch that. */
  readonly interrupted: Promise<never>;
  private interrupt: (error: unknown) => void = () => undefined;
  private readonly calls: Calls;
  private readonly occurrences = new Map<string, number>();
  private readonly open = new Set<Promise<unknown>>();
  private barrier: Promise<unknown> = Promise.resolve();
  private made = 0;

  constructor(
    private readonly run: Run,
    deployment: DeploymentRecord,
  ) {
    this.calls = new Calls(run, deployment);
    this.interrupted = new Promise((_, reject) => {
      this.interrupt = reject;
    });
    this.interrupted.catch(() => undefined);
  }

  get context(): PackedContext {
    const methods = METHODS.map((method) => [method, (...args: unknown[]) => this.call(method, args)]);
    return {
      deployment: this.run.execution.deployment,
      executionId: this.run.execution.id,
      ...Object.fromEntries(methods),
    };
  }

  async call(method: string, given: unknown[]): Promise<unknown> {
    if (++this.made > MOST_CALLS) throw new WorkFailed(`the workflow passed the limit of ${MOST_CALLS} calls`);
    const args = validate(
      own<z.ZodType>(ARGUMENTS, method) ?? z.never(),
      unlocated(given, `the arguments of ${method}`),
    ) as Json[];
    // A call is named by its arguments, since concurrent calls may come in another order when the workflow resumes.
    const digest = createHash('sha256')
      .update(JSON.stringify([method, args]))
      .digest('hex')
      .slice(0, 24);
    this.occurrences.set(digest, (this.occurrences.get(digest) ?? 0) + 1);
    const scoped = this.run.within(`${digest} ${this.occurrences.get(digest)}`);
    const exclusive = EXCLUSIVE.includes(method);
    const answering = Promise.allSettled(exclusive ? [...this.open] : [this.barrier]).then(() =>
      this.answer(scoped, method, args),
    );
    if (exclusive) this.barrier = answering;
    this.open.add(answering);
    try {
      const answer = await answering;
      if ('error' in answer) throw new WorkFailed(answer.error);
      return answer.value;
    } finally {
      this.open.delete(answering);
    }
  }

  /** Nothing may be left running when the execution ends. */
  async settled(): Promise<void> {
    while (this.open.size > 0) await Promise.allSettled(this.open);
    await Promise.race([this.interrupted, undefined]);
  }

  private async answer(scoped: Run, method: string, args: Json[]): Promise<Answer> {
    try {
      const recorded = scoped.recorded<Recorded>('answer');
      if (recorded && !('pages' in recorded)) return recorded;
      if (recorded)
        return { value: Array.from({ length: recorded.pages }, (_, at) => scoped.recorded(`page ${at}`)).flat() };
      const answer = await this.attempt(scoped, method, args);
      await this.record(scoped, answer);
      return answer;
    } catch (error) {
      this.interrupt(error);
      throw error;
    }
  }

  private async record(scoped: Run, answer: Answer): Promise<void> {
    const list = 'value' in answer && Array.isArray(answer.value) ? answer.value : [];
    const pages = isBulky(list) ? await mapInTurns(pagesOf(list), (page) => page) : undefined;
    await scoped.step<Recorded>('answer', async ({ executions }) => {
      if (!pages) return answer;
      for (const [at, page] of pages.entries())
        await executions.recordStep(scoped.execution.id, `${scoped.scope}page ${at}`, page);
      return { pages: pages.length };
    });
  }

  private async attempt(scoped: Run, method: string, args: Json[]): Promise<Answer> {
    try {
      const perform = this.calls[method as 'log'] as (run: Run, ...rest: Json[]) => Promise<unknown>;
      return { value: await perform.call(this.calls, scoped, ...args) };
    } catch (error) {
      const refused = error instanceof TidemarkError && error.code !== 'service_unavailable_error';
      if (refused || error instanceof WorkFailed || error instanceof FatalDriverError) return { error: error.message };
      throw error;
    }
  }
}
