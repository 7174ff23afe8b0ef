import { hasStatus, isSupervised } from '../model/driver-spec.js';
import type { CrashLoopExplanation } from '../model/explanation.js';
import { type Crashes, crashesOf, describeCrashLoop, LOOP_FROM } from '../model/incidents.js';
import type { InstanceRecord, NodeRecord } from '../model/records.js';
import { formatDuration } from '../util/duration.js';
import { formatTime } from '../util/text.js';

const LOOPS_SHOWN = 5;
const KILL_SHOWN_SECONDS = 86_400;

/** Only where Tidemark itself watches the instances, since a blueprint's scripts may store any property. */
export function crashLooping({ spec }: NodeRecord, instances: readonly InstanceRecord[]): InstanceRecord[] {
  if (!isSupervised(spec.driver) && !hasStatus(spec.driver)) return [];
  return instances.filter((record) => (crashesOf(record)?.count ?? 0) >= LOOP_FROM);
}

export function explainCrashLoops(looping: readonly InstanceRecord[]): CrashLoopExplanation[] {
  return looping.slice(0, LOOPS_SHOWN).map((record) => {
    const { count, at, cause, exitStatus, signal, outOfMemory, output } = crashesOf(record) as Crashes;
    return {
      instance: record.instance,
      restarts: count,
      at: formatTime(at),
      cause,
      exit_status: exitStatus ?? null,
      signal: signal ?? null,
      out_of_memory: outOfMemory ?? false,
      output,
    };
  });
}

export function describeCrashLoops(looping: readonly InstanceRecord[]): string[] {
  const more = looping.length - LOOPS_SHOWN;
  return [
    ...explainCrashLoops(looping).map(({ instance, restarts, cause, output }) =>
      describeCrashLoop(instance, restarts, cause, output),
    ),
    ...(more > 0 ? [`crash loops that are not listed: ${more}`] : []),
  ];
}

export function describeKills({ state: { kills = [] } }: NodeRecord, now: number): string[] {
  return kills
    .filter(({ at }) => now - at < KILL_SHOWN_SECONDS)
    .map(({ at, message }) => `${formatDuration(Math.floor(now - at))} ago, ${message}`);
}
