import { countByRecords, isCounted } from '../model/records.js';
import type { BusyValues } from '../model/removal.js';
import type { DeploymentChange } from '../store/change.js';
import { formatDuration } from '../util/duration.js';

/** How long an instance that failed to stop stays in the count with no sign of life. */
export const DOUBT_SECONDS = 300;

/** What the samples say of a node's instances, for those who have no samples. */
export interface Findings {
  node: string;
  /** The answer to a scale-in's question. */
  survey?: { id: string; busy: BusyValues };
  /** Of the instances that failed to stop: those that have been heard since, and those that have been silent too long. */
  heard: string[];
  silent: string[];
}

export async function recordFindings(
  change: DeploymentChange,
  { node, survey, heard, silent }: Findings,
): Promise<void> {
  const [record] = await change.nodes(node);
  if (!record) return;
  let { state } = record;
  if (survey && state.survey?.id === survey.id) state = { ...state, survey: { id: survey.id, busy: [...survey.busy] } };
  for (const name of [...heard, ...(record.heldBy === undefined ? silent : [])]) {
    const instance = await change.instance(name);
    if (!instance?.refusal?.doubted || !isCounted(instance)) continue;
    if (heard.includes(name)) {
      await change.saveInstance({ ...instance, refusal: { at: instance.refusal.at } });
      continue;
    }
    await change.saveInstance({ ...instance, state: 'failed' });
    state = { ...state, count: countByRecords(record.spec, await change.instances(node)) };
    const message = `${name} failed to stop and has sent nothing for ${formatDuration(DOUBT_SECONDS)}, so it may be gone, and leaves the count`;
    await change.addEvents({ type: 'instance_written_off', level: 'warning', node, instance: name, message });
  }
  if (state !== record.state) await change.saveNode({ ...record, state });
}
