import { stripVTControlCharacters } from 'node:util';
import {
  CRASHES,
  type Crash,
  type Crashes,
  crashesOf,
  describeCrashLoop,
  endOf,
  type Incident,
  LOOP_FROM,
} from '../model/incidents.js';
import type { InstanceRecord } from '../model/records.js';
import type { DeploymentChange, NewEvent } from '../store/change.js';
import { truncate } from '../util/text.js';

const KILLS_KEPT = 5;
const LONGEST_CAUSE = 300;
const LONGEST_OUTPUT = 2000;

/** For the caller to save and to log, in the same transaction. */
export interface Noted {
  properties: InstanceRecord['properties'];
  events: NewEvent[];
}

/** Without colours, or anything else that could drive a terminal. */
function plain(text: string): string {
  return stripVTControlCharacters(text)
    .replace(/\r\n?/g, '\n')
    .replace(/[^\P{Cc}\n\t]/gu, '\ufffd');
}

function noteCrash(record: InstanceRecord, crash: Crash, mask: (text: string) => string, now: number): Noted {
  const { node, instance, properties, startedAt = now } = record;
  const earlier = crashesOf(record);
  if (earlier?.run === crash.run) return { properties, events: [] };
  // Masked before they are cut, and before and after they are cleaned: either could make or break a secret.
  const safe = (text: string): string => mask(plain(mask(text)));
  const cause = truncate(safe(crash.cause).replaceAll('\n', ' '), LONGEST_CAUSE);
  const output = endOf(safe(crash.output), LONGEST_OUTPUT);
  const count = (earlier?.count ?? 0) + 1;
  const crashes = { ...crash, cause, output, count, at: now, lived: crash.lived ?? now - startedAt } satisfies Crashes;
  const message = describeCrashLoop(instance, count, cause, output);
  return {
    properties: { ...properties, [CRASHES]: crashes },
    events: count === LOOP_FROM ? [{ type: 'crash_loop', level: 'warning', node, instance, message }] : [],
  };
}

/** A crash stays with the instance. A kill stays with the node, since the instance is about to go. */
export async function noteIncident(
  change: DeploymentChange,
  record: InstanceRecord,
  incident: Incident,
  mask: (text: string) => string,
): Promise<Noted> {
  if (incident.type === 'crash') return noteCrash(record, incident.crash, mask, change.now);
  const { node, instance, properties } = record;
  const message = mask(incident.message);
  if (incident.type === 'instance_killed') {
    const current = await change.node(node);
    const kills = [...(current.state.kills ?? []), { at: change.now, message }].slice(-KILLS_KEPT);
    await change.saveNode({ ...current, state: { ...current.state, kills } });
  }
  return { properties, events: [{ type: incident.type, level: 'warning', node, instance, message }] };
}

/** For an instance that has stayed up. */
export function forgetCrashes(record: InstanceRecord): Noted {
  const { node, instance } = record;
  const { [CRASHES]: _, ...properties } = record.properties;
  const looped = (crashesOf(record)?.count ?? 0) >= LOOP_FROM;
  const message = `${instance} has stopped crashing`;
  return { properties, events: looped ? [{ type: 'condition_cleared', node, instance, message }] : [] };
}
