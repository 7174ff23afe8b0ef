import { countByRecords } from '../model/counting.js';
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
  const isAlive = new Set(heard);
  for (const name of record.heldBy === undefined && state.installedAt !== undefined ? [...heard, ...silent] : []) {
    const instance = await change.instance(name);
    if (!instance?.refusal || instance.drain) continue;
    const { at } = instance.refusal;
    const about = { level: 'warning', node, instance: name } as const;
    const confirmed = { ...instance, refusal: { at, heard: true as const } };
    if (!isAlive.has(name)) {
      await change.saveInstance({ ...instance, state: 'failed', refusal: { at, doubted: true } });
      const message = `${name} failed to stop and has sent nothing for ${formatDuration(DOUBT_SECONDS)}, so it may be gone, and leaves the count`;
      await change.addEvents({ ...about, type: 'instance_written_off', message });
    } else if (instance.state === 'failed') {
      await change.saveInstance({ ...confirmed, state: 'started', startedAt: change.now });
      await change.addEvents({
        ...about,
        type: 'instance_started',
        message: `${name} reports again, so it is back in the count`,
      });
    } else await change.saveInstance(confirmed);
    const count = countByRecords(record.spec, await change.instances(node));
    if (count !== state.count) state = { ...state, count };
  }
  if (state !== record.state) await change.saveNode({ ...record, state });
}
