import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import type { Member, TriggerContext, TriggerRequest } from '../trigger-policy.js';
import type { HealSpec } from './schema.js';

const LONGEST_RETRY_WAIT = 3600;
export const NEVER = Number.NEGATIVE_INFINITY;

/** What a heal policy has observed. */
export interface Memory {
  /** `gap` is the latest time between two reports that was not a silence. */
  heard: ReadonlyMap<string, { at: number; gap: number }>;
  /** The nodes from which the metric has ever come. A misspelt metric must not heal anything. */
  senders: ReadonlySet<string>;
  /** By node, when too many were last silent. Agents come back one by one, so each gets `after` again. */
  outageAt: ReadonlyMap<string, number>;
}

export interface HealRequest extends TriggerRequest {
  diagnose: string;
  /** This is the nth heal in a row of the instance. */
  attempt: number;
}

function healEnd({ lastHeal, startedAt = NEVER }: Member): number {
  return lastHeal ? Math.max(lastHeal.at, startedAt) : NEVER;
}

function heardAt({ heard }: Memory, { instance }: Member): number {
  return heard.get(instance)?.at ?? NEVER;
}

/** The heals in a row that have not brought it back. */
function failedHeals(memory: Memory, member: Member): number {
  return member.lastHeal && heardAt(memory, member) <= member.lastHeal.at ? member.lastHeal.attempts : 0;
}

/** Includes an instance that a failed heal left half built. */
function isJudged(spec: HealSpec, memory: Memory, member: Member, now: number): boolean {
  const { phase, startedAt = NEVER, warmup, lastHeal } = member;
  if (phase === 'up') return now >= startedAt + warmup + spec.grace;
  return failedHeals(memory, member) > 0 && startedAt < (lastHeal?.at ?? NEVER);
}

/** Which instances to heal now: one at a time, unless the monitoring is the likelier fault. Pure, as `decide` is. */
export function decideHeals(
  spec: HealSpec,
  memory: Memory,
  { members, listeningSince }: TriggerContext,
  now: number,
): { requests: HealRequest[]; outages: string[] } {
  const { metric, after, max_silent } = spec;
  const all = [...members.values()];
  const silence = (member: Member): number =>
    now - Math.max(heardAt(memory, member), member.startedAt ?? member.bornAt);
  const requests: HealRequest[] = [];
  const outages: string[] = [];
  const cooldownEnd = all.reduce((latest, member) => Math.max(latest, healEnd(member)), NEVER) + spec.cooldown;
  for (const nodeName of memory.senders) {
    const peers = all.filter(
      (member) => member.nodeName === nodeName && (member.phase === 'up' || isJudged(spec, memory, member, now)),
    );
    // Agents report at different moments. In an outage, when the first is overdue the others are only nearly overdue.
    const quiet = peers.filter((member) => silence(member) > after / 2);
    const overdue = quiet.filter(
      (member) => silence(member) >= after && now - listeningSince >= after && isJudged(spec, memory, member, now),
    );
    const tooMany = ({ length }: Member[]): boolean =>
      length > 1 && length * 100 > peers.length * Number.parseFloat(max_silent);
    // A slow agent is often that quiet. It delays a heal until its next report, and is no outage until it misses one.
    const missing = quiet.filter(
      (member) => silence(member) > Math.min(after - 1, 1.5 * (memory.heard.get(member.instance)?.gap ?? 0)),
    );
    const outage = overdue.length > 0 && tooMany(missing);
    if (outage) outages.push(nodeName);
    else if (tooMany(quiet) || now - (memory.outageAt.get(nodeName) ?? NEVER) < after) continue;
    for (const member of overdue) {
      const withheld = outage
        ? `${quiet.length} of ${plural(peers.length, 'instance')} are silent, which is more likely the monitoring, so none is healed`
        : wait(spec, failedHeals(memory, member), member, cooldownEnd, now);
      requests.push({
        signal: { nodeName, member, metric },
        diagnose: `no ${metric} for ${formatDuration(Math.floor(silence(member)))}`,
        message: `${member.instance} has not sent ${metric} for ${formatDuration(Math.floor(silence(member)))}`,
        attempt: failedHeals(memory, member) + 1,
        withheld,
      });
    }
  }
  // An instance that earlier heals did not help is healed after the others.
  return { requests: requests.sort((a, b) => a.attempt - b.attempt), outages };
}

function wait(spec: HealSpec, failed: number, member: Member, cooldownEnd: number, now: number): string | undefined {
  const retryAt = healEnd(member) + Math.min(LONGEST_RETRY_WAIT, Math.max(spec.cooldown, spec.after) * 2 ** failed);
  const until = Math.max(cooldownEnd, failed > 0 ? retryAt : NEVER);
  if (now >= until) return undefined;
  const cause =
    failed > 0
      ? `${plural(failed, 'heal')} did not bring it back, so the next waits`
      : 'the cooldown between heals lasts';
  return `${cause} another ${formatDuration(Math.ceil(until - now))}`;
}
