import { secondsSince } from '../drivers/moment.js';
import { stagesOf } from '../drivers/progress.js';
import { isFailing } from '../model/node-state.js';
import { type InstanceRecord, isCounted, type ReasonText } from '../model/records.js';
import { REFUSAL_SECONDS } from '../model/removal.js';
import { formatDuration } from '../util/duration.js';
import { formatNumber, listNames } from '../util/text.js';
import type { WatchedNode } from './watched-node.js';

/* What an explanation says of drains, of how busy the instances are, and of those that would not go. */

const MOST_NAMED = 10;

function roughly(seconds: number): string {
  return formatDuration(Math.max(0, Math.round(seconds)));
}

function stageOf(record: InstanceRecord): string {
  const { phase, stop } = stagesOf(record);
  if (stop) return `has had its stop signal, and is killed in ${roughly(stop.grace - secondsSince(stop.since))}`;
  if (phase === 'leaving') return 'is in its before_stop hook';
  return record.state === 'started' ? 'is about to be stopped' : `is ${record.state}`;
}

export function instanceReasons({ instances }: WatchedNode, now: number): ReasonText[] {
  const { records, activity } = instances;
  const draining = records.flatMap((record) =>
    record.drain
      ? `${record.instance} has drained for ${roughly(now - record.drain.since)} and ${stageOf(record)} (execution ${record.drain.execution})`
      : [],
  );
  const reasons = draining.length > 0 ? [{ code: 'draining', message: listNames(draining, MOST_NAMED) }] : [];
  const busy = instances.busy(now);
  if (!activity || busy.size === 0) return reasons;
  const names = records.length > 0 ? records.filter(isCounted).map(({ instance }) => instance) : [...busy.keys()];
  const stale = `nothing for ${formatDuration(activity.staleAfter)}`;
  const values = names.map((name) => `${name} has ${busy.has(name) ? formatNumber(busy.get(name) as number) : stale}`);
  if (values.length > 0)
    reasons.push({ code: 'busy', message: `${activity.metric}: ${listNames(values, MOST_NAMED)}` });
  return reasons;
}

export function instanceWarnings({ record: { state }, instances }: WatchedNode, now: number): string[] {
  const { records, failed, activity } = instances;
  const warnings: string[] = [];
  if (state.backoff?.execution && isFailing(state, now)) {
    const { direction, execution, cancelled } = state.backoff;
    warnings.push(
      `the last ${direction ? `scale-${direction}` : 'change'} ${cancelled ? 'was cancelled' : 'failed'}; see the events of execution ${execution}`,
    );
  }
  if (failed.length > 0)
    warnings.push(
      `${listNames(failed, 5)} could not be removed, and may still run outside the count; the next scale-in tries again`,
    );
  const refusers = records.filter((each) => isCounted(each) && each.refusal && now < each.refusal.at + REFUSAL_SECONDS);
  if (refusers.length > 0)
    warnings.push(
      `${listNames(
        refusers.map(({ instance }) => instance),
        5,
      )} failed to stop within the last hour, and went back in the count`,
    );
  if (activity && state.count > 0 && instances.busy(now).size === 0)
    warnings.push(
      `scale_in.busy: no instance has sent ${activity.metric} for ${formatDuration(activity.staleAfter)}, so none is known to be idle`,
    );
  return warnings;
}
