import { systemClock } from '../util/clock.js';
import type { Run } from './run.js';

/* How a draining execution and the others on its nodes wait for each other. */

const FIRST_LOOK = 0.05;
const LONGEST_LOOK = 1;

/** Asks, less and less often, until the answer is yes. */
export async function pollUntil(check: () => Promise<boolean>, signal: AbortSignal): Promise<void> {
  for (let pause = FIRST_LOOK; !(await check()); pause = Math.min(LONGEST_LOOK, 2 * pause))
    await systemClock.sleep(pause, signal);
}

/** Lets a draining execution hold its nodes again for a moment. */
export class NodeHold {
  private users = 0;
  /** The latest taking or release. Each follows the one before. */
  private settled: Promise<void> = Promise.resolve();

  constructor(private readonly run: Run) {}

  async during<T>(work: () => Promise<T>): Promise<T> {
    const { run } = this;
    const take = (): Promise<boolean> => run.transact((change) => change.executions.holdAgain(run.execution));
    if (this.users++ === 0) this.settled = this.settled.then(() => pollUntil(take, run.life));
    try {
      await this.settled;
      return await work();
    } finally {
      if (--this.users === 0) await this.release();
    }
  }

  release(): Promise<void> {
    const { run } = this;
    this.settled = this.settled.then(() => run.transact((change) => change.executions.release(run.execution.id)));
    return this.settled;
  }
}

/** The ids of the other executions that drain instances of `nodes`, as they were when it was first asked. */
export function drainsOn(run: Run, nodes: readonly string[]): Promise<string[]> {
  return run.step('drains', async (change) =>
    (await change.executions.active(nodes)).flatMap(({ id, draining }) =>
      draining && id !== run.execution.id ? id : [],
    ),
  );
}

/** Waits for executions to end, without a slot. Throws WorkFailed on cancel or timeout. */
export async function awaitDrains(run: Run, ids: readonly string[], signal = run.signal): Promise<void> {
  if (ids.length === 0) return;
  await run.step('awaiting drains', async (change) => {
    const message = `waiting for the instances that execution ${ids.join(', ')} drains`;
    await run.event(change, { type: 'awaiting_drain', message });
    return true;
  });
  run.leaveSlot();
  const ended = async (): Promise<boolean> =>
    (await run.services.store.executions(ids)).every(({ endedAt }) => endedAt !== undefined);
  await pollUntil(ended, signal);
}
