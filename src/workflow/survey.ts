import { randomUUID } from 'node:crypto';
import type { NodeState } from '../model/node-state.js';
import type { NodeRecord } from '../model/records.js';
import type { BusyValues } from '../model/removal.js';
import { systemClock } from '../util/clock.js';
import { pollUntil } from './hold.js';
import type { Run } from './run.js';

/** Long enough for another replica to take the node over. */
const ANSWER_SECONDS = 15;

/**
 * How busy the node's instances are at this moment. Only the replica that evaluates the node has its samples, and a
 * worker may be any process, so question and answer go through the store. With no answer, every value is unknown.
 */
export async function surveyBusy(run: Run, { node, spec }: NodeRecord): Promise<BusyValues> {
  if (!spec.scale_in) return new Map();
  const save = (survey: NodeState['survey']): Promise<void> =>
    run.transact(async (change) => {
      const current = await change.node(node);
      await change.saveNode({ ...current, state: { ...current.state, survey } });
    });
  const id = randomUUID();
  await save({ id });
  const deadline = systemClock.monotonic() + ANSWER_SECONDS;
  let survey: NodeState['survey'];
  await pollUntil(async () => {
    survey = (await run.services.store.topology(run.execution, node)).nodes[0]?.state.survey;
    return survey?.id !== id || survey.busy !== undefined || run.signal.aborted || systemClock.monotonic() > deadline;
  }, run.life);
  await save(undefined);
  return new Map(survey?.busy);
}
