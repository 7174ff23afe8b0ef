// Parsing and checking a document or blueprint can take seconds, so it runs off the loop that policies tick on.
import { once } from 'node:events';
import { getHeapStatistics } from 'node:v8';
import { Worker } from 'node:worker_threads';
import { ERROR_STATUS, type ErrorCode, InvalidInputError, type Problem, TidemarkError } from '../../util/errors.js';
import { FairPool } from '../../util/fair-share.js';
import { JOBS } from './jobs.js';

type Jobs = Record<string, (input: never) => Promise<unknown>>;
/** Cloning drops an error's class and its own fields, such as `code` and `problems`, so they travel beside it. */
export type Answer = { result: unknown } | { error: unknown; fields: object };

const IDLE_SECONDS = 10;
const LONGEST_SECONDS = 120;

function revived({ error, fields }: Extract<Answer, { error: unknown }>): unknown {
  if (!(error instanceof Error)) return error;
  const { code, problems } = fields as { code: ErrorCode; problems?: Problem[] };
  if (problems) return new InvalidInputError(problems, code);
  return code in ERROR_STATUS ? new TidemarkError(code, error.message) : Object.assign(error, fields);
}

/** One thread, so reading takes one core at most. Tenants take turns. It ends when idle, to give its memory back. */
export class ReaderThread {
  private worker: Worker | undefined;
  private idle: NodeJS.Timeout | undefined;
  private readonly pool = new FairPool(1);

  /** @param heapMiB The thread's own heap. By default it has room for whatever the main thread could read. */
  constructor(private readonly heapMiB = Math.floor(getHeapStatistics().heap_size_limit / 2 ** 20)) {}

  run(tenant: string, name: string, input: unknown): Promise<unknown> {
    return this.pool.run({ tenant }, () => {
      clearTimeout(this.idle);
      return this.ask(name, input).finally(() => {
        this.worker?.unref();
        this.idle = setTimeout(() => this.stop(), IDLE_SECONDS * 1000).unref();
      });
    });
  }

  private async ask(name: string, input: unknown): Promise<unknown> {
    this.worker ??= new Worker(new URL('./main.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: this.heapMiB },
    }).on('error', () => undefined);
    this.worker.ref();
    this.worker.postMessage({ name, input });
    const signal = AbortSignal.timeout(LONGEST_SECONDS * 1000);
    const [answer]: Answer[] = await once(this.worker, 'message', { signal }).catch(async (error) => {
      await this.stop();
      if (!signal.aborted && error.code !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      const limit = signal.aborted ? `${LONGEST_SECONDS} s` : `${this.heapMiB} MiB of memory`;
      throw new TidemarkError('payload_too_large_error', `reading it passes the limit of ${limit}`);
    });
    if (answer && 'error' in answer) throw revived(answer);
    return answer?.result;
  }

  private async stop(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }
}

const shared = new ReaderThread();

/**
 * Runs jobs that the thread's entry, main.ts, lists too. A thread cannot load TypeScript, so where the source is run
 * without a build, they run in place.
 */
export function onThread<Given extends Jobs>(jobs: Given) {
  return <Name extends keyof Given & string>(tenant: string, name: Name, input: Parameters<Given[Name]>[0]) =>
    (import.meta.url.endsWith('.ts') ? jobs[name]?.(input as never) : shared.run(tenant, name, input)) as Promise<
      Awaited<ReturnType<Given[Name]>>
    >;
}

export const onReaderThread = onThread(JOBS);
