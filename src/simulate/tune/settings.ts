import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { scaledBy } from '../../model/group-spec.js';
import type { Tunable } from '../../policy/definition.js';
import { decides, definitionOf, METRIC_TYPES } from '../../policy/list.js';
import { durationText } from '../../util/duration.js';
import { badParameter, TidemarkError } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { didYouMean, quote } from '../../util/text.js';
import type { Axis, Point } from './search.js';

type Value = number | string;

/** One key of the document, and the values to try there. `values[start]` is what it has now. */
export interface Setting extends Axis {
  path: string[];
  values: Value[];
}

interface Tunables {
  settings: Setting[];
  notes: string[];
}

/** Two-digit numbers about 5% apart. */
const DECADE = [
  10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 24, 25, 26, 28, 30, 32, 34, 35, 36, 38, 40, 42, 45, 48, 50, 52,
  55, 58, 60, 62, 65, 68, 70, 72, 75, 78, 80, 82, 85, 88, 90, 92, 95,
];
const WAITS = [0, 15, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600];
const WINDOWS = [15, 30, 45, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200];
const COUNTS = [1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100];
const SHARES = [5, 10, 15, 20, 25, 35, 50, 75, 100, 200];
const TOLERANCES = [0, 2, 5, 10, 15, 20, 30];

function ladder(path: string[], now: number, others: number[], write: (amount: number) => Value = Number): Setting {
  const amounts = [...new Set([now, ...others])].sort((a, b) => a - b);
  return { path, values: amounts.map(write), size: amounts.length, start: amounts.indexOf(now), level: false };
}

function percent(amount: number): string {
  return `${amount}%`;
}

function wait(path: string[], now: number): Setting {
  return ladder(path, now, WAITS, durationText);
}

/** From a twentieth to twenty times. A threshold of 0 means "any" or "none", and stays. */
function level(path: string[], now: number): Setting[] {
  if (now <= 0) return [];
  const power = Math.floor(Math.log10(now));
  const round = [-3, -2, -1, 0, 1].flatMap((shift) => DECADE.map((digits) => Number(`${digits}e${power + shift}`)));
  const near = round.filter((value) => value >= now / 20 && value <= now * 20);
  return [{ ...ladder(path, now, near), level: true }];
}

/** A step keeps its kind: a number of instances, or a share. */
function step(path: string[], now: Value, direction: 'add' | 'remove', max: number): Setting {
  const counts = COUNTS.filter((count) => count < max);
  const shares = SHARES.filter((share) => direction === 'add' || share <= 50);
  return typeof now === 'number' ? ladder(path, now, counts) : ladder(path, Number.parseFloat(now), shares, percent);
}

function settingsOf(at: string[], [keys, kind, now]: Tunable, max: number, tick: number): Setting | Setting[] {
  const path = [...at, ...keys];
  if (kind === 'add' || kind === 'remove') return step(path, now, kind, max);
  if (kind === 'tolerance') return ladder(path, Number.parseFloat(String(now)), TOLERANCES, percent);
  if (kind !== 'window') return (kind === 'level' ? level : wait)(path, Number(now));
  // `status` warns of a window under three reporting intervals.
  const windows = WINDOWS.filter((seconds) => seconds >= 3 * tick);
  return ladder(path, Number(now), windows, durationText);
}

/** The settings of the node's live policies, or of those named as `policy` or `group.policy`, and their cooldowns. */
export function tunablesOf(spec: DeploymentSpec, node: string, tick: number, only: readonly string[] = []): Tunables {
  const max = spec.nodes[node]?.instances.max ?? 1;
  const groups = Object.entries(spec.groups).filter(([, group]) => !group.dry_run && scaledBy(group).includes(node));
  const names = groups.flatMap(([name, { policies }]) =>
    Object.keys(policies).flatMap((key) => [key, `${name}.${key}`]),
  );
  for (const name of only.filter((given) => !names.includes(given)))
    throw new TidemarkError('not_found_error', `${node} has no live policy ${quote(name)}${didYouMean(name, names)}`);

  const tunables: Tunables = { settings: [], notes: [] };
  for (const [groupName, group] of groups) {
    const chosen = Object.entries(group.policies).flatMap(([name, policy]) => {
      const isNamed = only.length === 0 || only.includes(name) || only.includes(`${groupName}.${name}`);
      return isNamed && decides(policy, 'count') ? { name, policy } : [];
    });
    if (chosen.length === 0) continue;
    for (const { name, policy } of chosen) {
      const keys = definitionOf(policy).tunables(policy);
      const at = ['groups', groupName, 'policies', name];
      tunables.settings.push(...keys.flatMap((key) => settingsOf(at, key, max, tick)));
      if (keys.length === 0)
        tunables.notes.push(
          `${groupName}.${name} is ${policy.type}, and has nothing to tune other than its group's cooldown`,
        );
    }
    for (const key of ['after_out', 'after_in'] as const)
      tunables.settings.push(wait(['groups', groupName, 'cooldown', key], group.cooldown[key]));
    const others = scaledBy(group).filter((name) => name !== node);
    if (others.length > 0)
      tunables.notes.push(`group ${groupName} also scales ${others.join(', ')}, which the changes will affect untried`);
  }
  if (tunables.settings.length > 0) return tunables;
  badParameter(
    `there is nothing to tune: that needs a live ${METRIC_TYPES.slice(0, -1).join(', ')} or ${METRIC_TYPES.at(-1)} policy on ${node}`,
  );
}

/** A copy of the document in which only the settings that moved are written. */
export function withSettings(document: JsonObject, settings: readonly Setting[], point: Point): JsonObject {
  // Unlike structuredClone, this parts values that YAML aliases share.
  const copy: JsonObject = JSON.parse(JSON.stringify(document));
  settings.forEach(({ path, values, start }, axis) => {
    if (point[axis] === start) return;
    let parent = copy;
    for (const key of path.slice(0, -1)) {
      const inner = parent[key] ?? {};
      // One duration stands for both cooldowns.
      parent[key] = typeof inner === 'object' ? inner : { after_out: inner, after_in: inner };
      parent = parent[key] as JsonObject;
    }
    parent[path.at(-1) as string] = values[point[axis] as number] as Value;
  });
  return copy;
}
