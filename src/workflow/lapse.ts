import type { DeploymentChange } from '../store/change.js';
import { formatDuration } from '../util/duration.js';
import type { Run } from './run.js';

/** How long a policy's evidence holds for a scale-in that has not told any instance to stop. */
const EVIDENCE_SECONDS = 30;

export const LAPSED = 'its evidence is too old';

/** Cancels a policy's scale-in that has waited too long, as through an outage. The policy then decides afresh. */
export async function lapseIfLate(run: Run, change: DeploymentChange, node: string): Promise<boolean> {
  const { id, createdAt } = run.execution;
  // After a step of the clock back, its age is unknown.
  const age = Math.abs(change.now - createdAt);
  if (!run.isPolicyScale || age <= EVIDENCE_SECONDS) return false;
  const message = `the scale-in of ${node} was decided ${formatDuration(Math.round(age))} ago and has stopped nothing, so it is dropped`;
  await run.event(change, { type: 'scale_in_lapsed', level: 'warning', node, message });
  await change.executions.setStatus(id, 'cancelling');
  run.cancel();
  return true;
}
