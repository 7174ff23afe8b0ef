import type { DeploymentSpec, NodeSpec } from '../../model/deployment-spec.js';
import { type GroupSpec, scaledBy } from '../../model/group-spec.js';
import { instanceName } from '../../model/records.js';
import { withInputs } from '../../model/rule.js';
import { ruleSetsOf } from '../../model/rule-set.js';
import { decides } from '../../policy/list.js';
import type { Finding, KeyPath } from '../../util/errors.js';
import { didYouMean, formatTime, listNames, own, quote } from '../../util/text.js';
import { lengthOf, parseNotation, type Stretch } from './notation.js';
import type { Moment, TestSpec } from './schema.js';

/** Every second is evaluated, so a slip such as `at: 500d` must not run for hours. */
const LONGEST_DAYS = 31;
const SENDERS = ['each', 'total', 'node'];

export interface Series extends Omit<TestSpec['series'][number], 'values'> {
  stretches: Stretch[];
}

export interface Expectation extends Omit<TestSpec['expect'][number], 'at' | 'until'> {
  at: number;
  until: number;
}

export interface ExpectedAction {
  at: number;
  from?: number;
  to: number;
}

/** A test that was checked against its document. Times other than `start` are seconds from it. */
export interface PolicyTest extends Pick<TestSpec, 'name' | 'start' | 'interval' | 'boot'> {
  spec: DeploymentSpec;
  node: string;
  end: number;
  series: Series[];
  expect: Expectation[];
  actions: ExpectedAction[] | undefined;
  heals: { at: number; instance: string }[] | undefined;
}

type Fail = (path: KeyPath, message: string) => void;

function groupsOn(spec: DeploymentSpec, node: string): GroupSpec[] {
  return Object.values(spec.groups).filter(({ members }) => members.includes(node));
}

/** A policy names its own metric under this key, and so does each of its guards. */
function metricsIn(value: unknown): string[] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) =>
    key === 'metric' && typeof inner === 'string' ? inner : metricsIn(inner),
  );
}

function chooseNode(spec: DeploymentSpec, named: string | undefined, fail: Fail): string | undefined {
  const all = Object.keys(spec.nodes);
  if (named !== undefined) {
    if (own(spec.nodes, named)) return named;
    fail(['node'], `there is no node ${quote(named)}${didYouMean(named, all)}`);
    return undefined;
  }
  const watched = all.filter((node) => groupsOn(spec, node).length > 0);
  const candidates = watched.length > 0 ? watched : all;
  if (candidates.length === 1) return candidates[0];
  fail([], `needs "node": one of ${listNames(candidates)}`);
  return undefined;
}

function planSeries(test: TestSpec, spec: DeploymentSpec, node: string, fail: Fail): Series[] {
  const rules = ruleSetsOf(node, spec.nodes[node] as NodeSpec, spec.groups).flatMap((set) => set.rules);
  const metrics = new Set([
    ...groupsOn(spec, node).flatMap(({ policies }) => metricsIn(policies)),
    ...withInputs(rules).map(({ metric }) => metric),
  ]);
  const most = spec.nodes[node]?.instances.max ?? 0;
  const taken = new Set<string>();
  return test.series.map(({ values, ...series }, index) => {
    const { metric, of } = series;
    if (!metrics.has(metric))
      fail(['series', index, 'metric'], `no policy of ${node} reads ${quote(metric)}${didYouMean(metric, metrics)}`);
    const ordinal = Number(/_([1-9]\d*)$/.exec(of)?.[1]);
    if (!SENDERS.includes(of) && !(ordinal <= most && of === instanceName(node, ordinal))) {
      const instances = `${instanceName(node, 1)} to ${instanceName(node, most)}`;
      fail(['series', index, 'of'], `must be ${SENDERS.join(', ')} or an instance from ${instances}, not ${quote(of)}`);
    }
    const key = `${of === 'total' ? 'each' : of} ${metric}`;
    if (taken.has(key)) fail(['series', index], `an earlier series gives ${quote(metric)} for the same senders`);
    taken.add(key);
    const stretches = parseNotation(values, test.interval);
    if (typeof stretches !== 'string') return { ...series, stretches };
    fail(['series', index, 'values'], stretches);
    return { ...series, stretches: [] };
  });
}

function withInitial(spec: DeploymentSpec, name: string, initial: number | undefined, fail: Fail): DeploymentSpec {
  const node = spec.nodes[name];
  if (!node || initial === undefined) return spec;
  const { min, max } = node.instances;
  if (initial < min || initial > max) fail(['initial'], `${initial} is outside min..max (${min}..${max})`);
  return { ...spec, nodes: { ...spec.nodes, [name]: { ...node, instances: { initial, min, max } } } };
}

/** Adds what is wrong to `findings`; the result is fit to run only where nothing was. */
export function planTest(
  test: TestSpec,
  spec: DeploymentSpec,
  at: KeyPath,
  findings: Finding[],
): PolicyTest | undefined {
  const earlier = findings.length;
  const fail: Fail = (path, message) => findings.push({ path: [...at, ...path], message });
  const node = chooseNode(spec, test.node, fail);
  if (node === undefined) return undefined;
  const { start, interval, duration } = test;
  const series = planSeries(test, spec, node, fail);

  let end = duration ?? series.reduce((last, { stretches }) => Math.max(last, (lengthOf(stretches) - 1) * interval), 0);
  const offsetOf = ({ seconds, absolute }: Moment, ...path: KeyPath): number => {
    const offset = absolute ? seconds - start : seconds;
    if (offset < 0) fail(path, `is before the test's start, ${formatTime(start)}`);
    if (duration !== undefined && offset > duration) fail(path, "is past the test's duration");
    end = Math.max(end, offset);
    return offset;
  };
  const dryRuns = Object.entries(spec.groups).flatMap(([groupName, group]) =>
    group.dry_run && scaledBy(group).includes(node) ? groupName : [],
  );
  const expect = test.expect.map((expectation, index) => {
    const from = offsetOf(expectation.at, 'expect', index, 'at');
    const until = expectation.until ? offsetOf(expectation.until, 'expect', index, 'until') : from;
    if (until < from) fail(['expect', index, 'until'], 'is before "at"');
    const group = expectation.dry_run;
    if (group !== undefined && !dryRuns.includes(group))
      fail(['expect', index, 'dry_run'], `${node} has no dry-run group ${quote(group)}${didYouMean(group, dryRuns)}`);
    return { ...expectation, at: from, until };
  });
  const actions = test.actions?.map((action, index) => ({
    ...action,
    at: offsetOf(action.at, 'actions', index, 'at'),
  }));

  actions?.forEach((action, index) => {
    if (action.at <= (actions[index - 1]?.at ?? -1))
      fail(['actions', index, 'at'], 'must be later than the action before it');
  });

  const heals = test.heals?.map((heal, index) => ({ ...heal, at: offsetOf(heal.at, 'heals', index, 'at') }));
  const live = groupsOn(spec, node).flatMap(({ dry_run, policies }) => (dry_run ? [] : Object.values(policies)));
  if (heals && !live.some((policy) => decides(policy, 'repairs'))) fail(['heals'], `${node} has no live heal policy`);

  if (end > LONGEST_DAYS * 86_400)
    fail([], `from its start, ${formatTime(start)}, it runs past the limit of ${LONGEST_DAYS} days`);
  if (end === 0 && expect.length === 0 && !actions?.length && !heals?.length && findings.length === earlier)
    fail([], 'it ends as it starts; give "duration", or a longer series');
  return { ...test, spec: withInitial(spec, node, test.initial, fail), node, end, series, expect, actions, heals };
}
