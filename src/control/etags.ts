import { createHash } from 'node:crypto';
import type { GroupSpec, Groups } from '../model/group-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import { mapInTurns } from '../util/slices.js';

/* The versions of documents and groups, as strong entity tags. Counts, pins and pauses are no part of either. */

function tagOf(parts: unknown): string {
  return `"${createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 20)}"`;
}

/**
 * Made of when it was saved, since a digest of its text would let a viewer test guesses at the passwords in it.
 * The webhook key is 256 random bits, and tells it from an earlier deployment of the same name.
 */
export function documentTag(record: DeploymentRecord): string {
  return tagOf([record.webhookSecret, record.updatedAt, record.private, record.authGroups]);
}

/** Whoever sees the tag may read the whole group, so it can be a digest of that. */
export function groupTag(name: string, group: GroupSpec): string {
  return tagOf([name, group]);
}

export async function groupsTag(groups: Groups): Promise<string> {
  return tagOf((await mapInTurns(Object.entries(groups), ([name, group]) => groupTag(name, group))).sort());
}
