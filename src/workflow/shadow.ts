import type { CountDriver, Driver } from '../drivers/driver.js';
import type { DeploymentRecord, NodeRecord } from '../model/records.js';
import { withNewShadow } from '../model/shadow.js';
import { forEachLimited } from '../util/concurrency.js';
import { shadowBegan } from './adoption.js';
import type { Assignment } from './perform.js';
import { failureOf, type Run } from './run.js';
import type { NodeOutcome, Outcomes } from './settle.js';

const PARALLEL_READS = 16;

/** A target's count, and the digest of its address. Only a driver that has a status is ever given a shadow. */
export async function readTarget(driver: Driver, signal: AbortSignal): Promise<{ count: number; target?: string }> {
  const { identify, status } = driver as CountDriver;
  const target = await identify?.();
  const { count } = await (status as NonNullable<typeof status>).read(signal);
  return { count, target };
}

async function begin(run: Run, deployment: DeploymentRecord, { node, spec }: NodeRecord): Promise<NodeOutcome> {
  const driver = run.services.drivers(spec.driver, deployment);
  const failure = await failureOf(async () => {
    const found = await run.withRetries({ node, operation: 'status' }, spec, run.signal, () =>
      readTarget(driver, run.signal),
    );
    await run.step('found', async (change) => {
      const current = await change.node(node);
      const state = withNewShadow({ ...current.state, ...found, uncertain: undefined }, change.now);
      await change.saveNode({ ...current, state });
      await run.event(change, shadowBegan(node, found.count));
      return true;
    });
  });
  return { failure };
}

/** A shadow's install only reads each target, so that one which cannot be read fails at once. */
export async function installShadow(
  run: Run,
  deployment: DeploymentRecord,
  assignments: readonly Assignment[],
): Promise<Outcomes> {
  const outcomes: Outcomes = new Map();
  await forEachLimited(assignments, PARALLEL_READS, async ({ node, goal }) => {
    outcomes.set(node.node, goal === undefined ? {} : await begin(run.within(node.node), deployment, node));
  });
  return outcomes;
}
