import { groupBy } from '../util/collections.js';
import { formatNumber, listNames } from '../util/text.js';
import { countsToward } from './counting.js';
import type { NodeSpec } from './deployment-spec.js';
import { removesHighest, setsCount } from './driver-spec.js';
import type { InstanceGraph } from './instance-graph.js';
import { inForce } from './node-state.js';
import { type InstanceRecord, isCounted, type NodeRecord } from './records.js';

/* Which instances a scale-in removes, and which it must leave. Policies, workflows and simulations all ask here. */

/** An instance that failed to stop is passed over for this long. */
export const REFUSAL_SECONDS = 3600;

/** By instance, each fresh value of the node's busy metric. */
export type BusyValues = ReadonlyMap<string, number>;

export interface Candidate {
  instance: string;
  ordinal: number;
  busy: number | undefined;
  protected?: boolean;
  /** `broken` is not running. The other two have failed to stop, and a `doubted` one may be gone all the same. */
  standing?: 'broken' | 'doubted' | 'refused';
}

export interface Preferences {
  /** By an operator. They go first, in this order. */
  named?: readonly string[];
  /** By a policy, which has no values of them. They go next, unless they are known to be busy. */
  lost?: readonly string[];
  excluded?: readonly string[];
}

const CAUSES = ['protected', 'busy', 'unknown'] as const;
type Cause = (typeof CAUSES)[number];

/** The instances that must stay, by the cause. */
export type Kept = Record<Cause, string[]> & {
  /** The lowest count that leaves them all. */
  least: number;
};

function causeToKeep({ scale_in }: NodeSpec, candidate: Candidate, named: boolean): Cause | undefined {
  if (candidate.protected) return 'protected';
  if (!scale_in?.only_idle || candidate.standing === 'broken') return undefined;
  // Naming it is the way to be rid of one that hangs.
  if (candidate.busy === undefined) return named ? undefined : 'unknown';
  return candidate.busy > 0 ? 'busy' : undefined;
}

/** Sorts one parent's instances into those that may go, the first to go first, and those that must stay. */
export function rankForRemoval(
  spec: NodeSpec,
  candidates: readonly Candidate[],
  { named = [], lost = [], excluded = [] }: Preferences = {},
): { removable: Candidate[]; kept: Kept } {
  const places = new Map(named.map((name, index) => [name, index - named.length]));
  const [isLost, isExcluded] = [new Set(lost), new Set(excluded)];
  const tier = ({ instance, standing, busy }: Candidate): number => {
    if (standing === 'refused') return 3;
    return standing || (isLost.has(instance) && !busy) ? 1 : 2;
  };
  const rank = (candidate: Candidate): number => places.get(candidate.instance) ?? tier(candidate);
  const load = ({ busy }: Candidate): number => busy ?? Number.MAX_VALUE;
  const fixed = removesHighest(spec.driver);
  const sorted = candidates.toSorted(
    (a, b) => (fixed ? 0 : rank(a) - rank(b) || load(a) - load(b)) || b.ordinal - a.ordinal,
  );

  const kept: Kept = { protected: [], busy: [], unknown: [], least: 0 };
  const removable: Candidate[] = [];
  for (const candidate of sorted) {
    const cause = causeToKeep(spec, candidate, places.has(candidate.instance));
    if (cause) kept[cause].push(candidate.instance);
    if (cause || (fixed && kept.least > 0)) kept.least++;
    else if (!isExcluded.has(candidate.instance)) removable.push(candidate);
  }
  // One that may be gone cannot stand in for those that would go.
  if (sorted.some(({ standing, instance }) => standing === 'doubted' && kept.unknown.includes(instance)))
    return { removable: [], kept: { ...kept, least: candidates.length } };
  return { removable, kept };
}

/** Every parent has the same count, so the one that must keep the most sets it. */
export function keptInAll(families: readonly Kept[]): Kept {
  return {
    protected: families.flatMap((kept) => kept.protected),
    busy: families.flatMap((kept) => kept.busy),
    unknown: families.flatMap((kept) => kept.unknown),
    least: families.reduce((most, { least }) => Math.max(most, least), 0),
  };
}

export function namesKept(kept: Kept): string[] {
  return CAUSES.flatMap((cause) => kept[cause]);
}

/** Such as "web_1 is protected; web_2, web_3 are busy". */
export function describeKept(kept: Kept): string {
  const words = {
    protected: 'protected',
    busy: 'busy',
    unknown: 'not known to be idle, for want of a fresh value of scale_in.busy',
  };
  return CAUSES.filter((cause) => kept[cause].length > 0)
    .map(
      (cause) => `${listNames(kept[cause].toSorted(), 5)} ${kept[cause].length === 1 ? 'is' : 'are'} ${words[cause]}`,
    )
    .join('; ');
}

/** Why it came first. */
export function describeChoice(
  { scale_in }: NodeSpec,
  { instance, standing, busy }: Candidate,
  { named, lost }: Preferences,
): string {
  if (named?.includes(instance)) return 'it was named';
  if (standing === 'broken') return 'it is broken';
  if (standing === 'doubted') return 'it failed to stop before, and may be gone';
  if (lost?.includes(instance) && !busy) return 'it is lost';
  if (!scale_in) return 'it has the highest number of those that may go';
  if (busy === undefined) return `it has no fresh value of ${scale_in.busy}`;
  return busy === 0
    ? 'it is idle'
    : `it is the least busy of those that may go, with ${scale_in.busy} at ${formatNumber(busy)}`;
}

export function protectedNames(nodes: Iterable<Pick<NodeRecord, 'protections' | 'state'>>, now: number): Set<string> {
  const names = new Set<string>();
  for (const { protections = [], state } of nodes) {
    for (const protection of protections) if (inForce(protection, now)) names.add(protection.instance);
    for (const name of state.protected ?? []) names.add(name);
  }
  return names;
}

function standingOf(record: InstanceRecord, now: number): Candidate['standing'] {
  if (!isCounted(record)) return 'broken';
  if (record.refusal?.doubted) return 'doubted';
  return record.refusal && now < record.refusal.at + REFUSAL_SECONDS ? 'refused' : undefined;
}

/** Those of `records` that are in the count. One that holds a protected instance is protected too. */
export function candidatesAmong(
  records: readonly InstanceRecord[],
  graph: InstanceGraph,
  busy: BusyValues,
  isProtected: ReadonlySet<string>,
  now: number,
): Candidate[] {
  return records
    .filter((record) => countsToward(graph.spec(record.node) as NodeSpec, record))
    .map((record) => ({
      instance: record.instance,
      ordinal: record.ordinal,
      busy: busy.get(record.instance),
      protected: isProtected.size > 0 && graph.subtree(record).some(({ instance }) => isProtected.has(instance)),
      standing: standingOf(record, now),
    }));
}

/** The name that stands for a count driver's instance of which nothing is known, with a number after it. */
export const UNREPORTED = 'unreported #';

/** Under a count driver: the instances that the target lists, or else those that report or are protected. */
export function candidatesOfTarget(
  { count, ready, unready = [], draining = [] }: NodeRecord['state'],
  busy: BusyValues,
  isProtected: ReadonlySet<string>,
): Candidate[] {
  const names = new Set(ready ? [...ready, ...unready] : [...busy.keys(), ...isProtected]);
  // One that is too busy to pass its check may be missing from a list of the ready ones.
  if (names.size < count) for (const [name, value] of busy) if (value > 0) names.add(name);
  for (const name of draining) names.delete(name);
  const candidates: Candidate[] = [...names].map((instance) => ({
    instance,
    ordinal: Number(/\d{1,9}$/.exec(instance)?.[0] ?? 0),
    busy: busy.get(instance),
    protected: isProtected.has(instance),
  }));
  for (let place = 1; !ready && candidates.length < count; place++)
    candidates.push({ instance: `${UNREPORTED}${place}`, ordinal: -1, busy: undefined });
  return candidates;
}

/** Undefined where any of the node's instances may go. */
export function keptOf(
  { node, spec, state }: NodeRecord,
  graph: InstanceGraph,
  busy: BusyValues,
  isProtected: ReadonlySet<string>,
  now: number,
): Kept | undefined {
  if (!spec.scale_in?.only_idle && isProtected.size === 0) return undefined;
  if (setsCount(spec.driver)) return rankForRemoval(spec, candidatesOfTarget(state, busy, isProtected)).kept;
  const families = [...groupBy(graph.instancesOf(node), ({ parent }) => parent ?? '').values()];
  return keptInAll(
    families.map((family) => rankForRemoval(spec, candidatesAmong(family, graph, busy, isProtected, now)).kept),
  );
}
