import type { DeploymentChange } from '../store/change.js';
import { formatDuration } from '../util/duration.js';
import type { Run } from './run.js';

/** How long a policy's evidence holds for a scale-in that has not told any instance to stop. */
const EVIDENCE_SECONDS = 30;

export const LAPSED = 'its evidence is too old';

/** After a step of the clock back, an execution's age is unknown. */
function ageOf({ execution }: Run, now: number): number {
  return Math.abs(now - execution.createdAt);
}

/** Whether the evidence on which a policy decided this scale-in is too old to act on. */
export function isLate(run: Run, now: number): boolean {
  return run.isPolicyScale && ageOf(run, now) > EVIDENCE_SECONDS;
}

/** Cancels a policy's scale-in that has waited too long, as through an outage. The policy then decides afresh. */
export async function lapseIfLate(run: Run, change: DeploymentChange, node: string): Promise<boolean> {
  if (!isLate(run, change.now)) return false;
  const age = ageOf(run, change.now);
  const message = `the scale-in of ${node} was decided ${formatDuration(Math.round(age))} ago and has stopped nothing, so it is dropped`;
  await run.event(change, { type: 'scale_in_lapsed', level: 'warning', node, message });
  await change.executions.setStatus(run.execution.id, 'cancelling');
  run.cancel();
  return true;
}
