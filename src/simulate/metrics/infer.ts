import type { NodeSpec } from '../../model/deployment-spec.js';
import type { Rule } from '../../model/rule.js';
import { fleetSourcesOf, instanceSourcesOf, queriedMetrics } from '../../model/source-spec.js';
import { makerOf } from '../../policy/list.js';
import { groupBy } from '../../util/collections.js';
import { badParameter } from '../../util/errors.js';
import { formatNumber, listNames, quote } from '../../util/text.js';
import { isLoad, MEANING_FORMS, type Meaning, type Meanings, type MetricMapping } from './mapping.js';
import * as names from './names.js';

type Scope = MetricMapping['scope'];

/** These follow the load wherever they are read, even by a guard or beside each other. */
const STANDARD = new Set(['load', 'requests', 'cpu']);
/** The increase a second of a counter that gives 1. CPU time is counted in milliseconds, so 10 a second is 1%. */
const COUNTERS: Partial<Record<Rule['statistic']['time']['kind'], number>> = { throughput: 1, cpuPercentage: 10 };
/** A policy that aims further below capacity than this probably counts in another unit. */
const LEAST_USE = 1 / 20;

function isGuard({ role }: Rule): boolean {
  return role.kind === 'guard';
}

function hasThresholds({ high, low }: Rule): boolean {
  return (high ?? low) !== undefined;
}

function statesAggregate({ role }: Rule): boolean {
  return 'aggregate' in role && role.aggregate !== undefined;
}

/** The value of its metric at which the rule acts, or which it keeps. */
function levelOf(rule: Rule): number | undefined {
  const { role, high, low } = rule;
  if (role.kind === 'guard') return role.limit.threshold;
  if ('capacity' in role) return role.capacity;
  return (high ?? low)?.threshold ?? makerOf(rule)?.series(rule).target;
}

function scopeOf(rule: Rule, node: NodeSpec, stated: Meaning | undefined): Scope {
  const { metric } = rule;
  if (rule.scope) return rule.scope;
  if (rule.isAverage || stated?.kind === 'total') return 'node';
  if (metric === 'cpu' || (metric === 'requests' && COUNTERS[rule.statistic.time.kind])) return 'instance';
  if (metric === 'load' || queriedMetrics(node).has(metric)) return 'node';
  if (metric === 'requests') return 'instance';
  const isPolled =
    fleetSourcesOf(node).some(({ source, spec }) => source.metrics(spec).includes(metric)) ||
    instanceSourcesOf(node).some(({ source, spec }) => source.metrics(spec, [metric])?.includes(metric) ?? true);
  if (isPolled) return 'instance';
  if (statesAggregate(rule)) return 'node';
  if (stated || COUNTERS[rule.statistic.time.kind] || names.namesPercent(metric) || names.namesEach(metric))
    return 'instance';
  // A threshold on a total would never be answered by scaling.
  return hasThresholds(rule) && !names.namesBacklog(metric) ? 'instance' : 'node';
}

/** Of a node-level metric. What the policy says comes first, then the query, and then the name. */
function isAverage(rule: Rule, query: string): boolean {
  if (statesAggregate(rule) || rule.metric === 'load') return rule.isAverage;
  if (/^[\s\d.*(]*avg\b|\/\s*(scalar\s*\(\s*)?count\b/i.test(query)) return true;
  if (/\bsum\b/i.test(query) && !/\)\s*\/\s*sum\b/i.test(query)) return false;
  if (names.namesBacklog(rule.metric)) return names.namesEach(rule.metric);
  // InfluxQL's mean() may be over time alone, so it counts only where a total would make no sense.
  if (hasThresholds(rule) && /\bmean\b/i.test(query)) return true;
  return [names.namesPercent, names.namesAverage, names.namesEach].some((suggests) => suggests(rule.metric));
}

function refuse(problem: string, metric: string): never {
  badParameter(`${problem}. Say what it is with --metric ${metric}=KIND, where KIND is ${MEANING_FORMS}`);
}

function infer(rule: Rule, scope: Scope, node: NodeSpec): Meaning {
  const { metric, name } = rule;
  const isCpuTime = rule.statistic.time.kind === 'cpuPercentage';
  if (isGuard(rule) && !STANDARD.has(metric) && !names.namesOwnCpu(metric))
    refuse(`the guard ${name} reads ${quote(metric)}, which the trace does not give`, metric);
  if (names.namesOtherThanLoad(metric))
    refuse(`policy ${name} reads ${quote(metric)}, which does not seem to follow the load in proportion`, metric);
  if (names.namesCores(metric) && !isCpuTime)
    refuse(`policy ${name} reads ${quote(metric)}, and it is not known how many cores the load takes`, metric);
  if (scope === 'node' && !isAverage(rule, queriedMetrics(node).get(metric)?.query ?? ''))
    return { kind: 'total', factor: 1 };
  if (!isCpuTime && !names.namesPercent(metric)) return { kind: 'each', factor: 1 };
  const level = levelOf(rule) ?? 100;
  const isFraction = !isCpuTime && level > 0 && level <= 1 && !(metric === 'cpu' && scope === 'instance');
  return { kind: 'percent', factor: isFraction ? 0.01 : 1 };
}

/** The trace is one quantity, so it cannot be assumed to be two. */
function refuseRivals(mappings: MetricMapping[]): void {
  const loads = mappings.filter(isLoad);
  const guessed = loads.findLast(({ metric, assumed }) => assumed && !STANDARD.has(metric));
  const all = [...new Set(loads.map(({ metric }) => metric))];
  if (guessed && all.length > 1)
    refuse(
      `the policies read ${listNames(all.map(quote))}, and the trace can be only one of them, so ${quote(guessed.metric)} is not known`,
      guessed.metric,
    );
}

/** How each metric that the rules read follows from the load. Refuses one for which that cannot be known. */
export function mapMetrics(rules: readonly Rule[], node: NodeSpec, stated: Meanings = new Map()): MetricMapping[] {
  // A metric is sent in one way, which its first policy shows best.
  const leadOf = (rule: Rule): Rule => rules.find((each) => each.metric === rule.metric && !isGuard(each)) ?? rule;
  const scopeFor = (rule: Rule): Scope =>
    rule.scope ?? scopeOf(STANDARD.has(rule.metric) ? rule : leadOf(rule), node, stated.get(rule.metric));
  const mappings = [...groupBy(rules, (rule) => `${scopeFor(rule)} ${rule.metric}`).values()].map((readers) => {
    const [rule] = readers as [Rule];
    const [{ metric }, scope, given] = [rule, scopeFor(rule), stated.get(rule.metric)];
    if (given?.kind === 'total' && scope === 'instance')
      refuse(`policy ${rule.name} reads ${quote(metric)} of each instance, so it is not the node's total`, metric);
    const counter = readers.map(({ statistic }) => COUNTERS[statistic.time.kind]).find(Boolean) ?? null;
    return {
      metric,
      scope,
      ...(given ?? infer(readers.find((each) => !isGuard(each)) ?? leadOf(rule), scope, node)),
      counter,
      assumed: !given,
    };
  });
  refuseRivals(mappings);
  return mappings;
}

/** The rules that could never scale out, since they wait for a percent to pass its top. */
export function outOfReach(mappings: MetricMapping[], rules: readonly Rule[]): Rule[] {
  return rules.filter((rule) => {
    const mapping = mappings.find(({ metric, kind }) => metric === rule.metric && kind === 'percent');
    if (!mapping || isGuard(rule) || (rule.statistic.instances.kind === 'sum' && hasThresholds(rule))) return false;
    const tolerance = 'tolerance' in rule.role ? rule.role.tolerance : 0;
    return (levelOf(rule) ?? 0) * (1 + tolerance) >= 100 * mapping.factor;
  });
}

/** Warnings of assumptions that look wrong. */
export function doubtsOf(mappings: MetricMapping[], rules: readonly Rule[], capacity: number): string[] {
  return mappings.flatMap((mapping) => {
    const { metric, kind, assumed } = mapping;
    const rule = rules.find((each) => each.metric === metric && !isGuard(each));
    if (!rule || !assumed || !isLoad(mapping)) return [];
    if (names.namesBacklog(metric))
      return `${metric} looks like a backlog, which more instances do not drain here; --job-time simulates a queue`;
    if (kind === 'total' && hasThresholds(rule) && !STANDARD.has(metric))
      return `${metric} is taken for the whole load, which no scale-out brings under the threshold of ${rule.name}; if it is something else, give --metric ${metric}=KIND`;
    const level = levelOf(rule);
    const isOfOne = !hasThresholds(rule) || (kind === 'each' && rule.high && rule.statistic.instances.kind !== 'sum');
    if (!isOfOne || level === undefined || (level <= capacity && level >= capacity * LEAST_USE)) return [];
    return `policy ${rule.name} allows an instance ${formatNumber(level)} of ${metric}, and one serves ${formatNumber(capacity)} of the load; if their units differ, give --metric ${metric}=${kind}:FACTOR`;
  });
}
