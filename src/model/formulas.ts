import { type Finding, type KeyPath, MOST_PROBLEMS } from '../util/errors.js';
import { isJsonObject } from '../util/json.js';
import { own, quote } from '../util/text.js';
import type { DeploymentSpec, NodeSpec } from './deployment-spec.js';
import { queriedMetrics } from './source-spec.js';

const SIGNS_OF_A_FORMULA = [
  /^\s*\w+(?: (?:by|without) ?\(.*\) ?)?\(.*\)|^(?:sum|avg|min|max|rate) \(/, // rate(requests[5m])
  /\{.*[=~].*\}|\[\d+[smhdw]\]/, // requests{code="500"}
  /\s[-+/%<>]=?\s|[\w)]\+[\w(]|\*|^\d+-[a-z]/i, // errors + timeouts, cpu.*, 100-idle
  /^[\w.]+(?<!\.(?:io|com|org))\/(?!(?:s|sec|second|m|min|minute|h|hour|op)$)[\w.]+$/i, // a/b, not a/sec or k8s.io/a
];
/** The keys of a policy, or of a guard in it, that name a metric. */
const METRIC_KEYS = new Set(['metric', 'active', 'oldest', 'added', 'finished']);

function* metricsIn(part: unknown, path: KeyPath): Generator<[KeyPath, string]> {
  if (!isJsonObject(part)) return;
  for (const [key, value] of Object.entries(part))
    if (typeof value === 'string' && METRIC_KEYS.has(key)) yield [[...path, key], value];
    else if (typeof value === 'object') yield* metricsIn(value, [...path, key]);
}

/** A policy on `errors / requests` would wait for ever for a metric of that very name. Yields at each node and policy. */
export function* warnOfFormulas({ nodes, groups }: DeploymentSpec, warnings: Finding[]): Generator<void> {
  const check = (path: KeyPath, metric: string, readers: (NodeSpec | undefined)[]): void => {
    if (warnings.length >= MOST_PROBLEMS || !SIGNS_OF_A_FORMULA.some((sign) => sign.test(metric))) return;
    if (readers.some((node) => node && queriedMetrics(node).has(metric))) return;
    const advice = /^[\w:.]+\{/.test(metric)
      ? 'to keep the values of a label apart, list it in "metric_tags"'
      : 'to compute a value, give the node an entry in "queries"';
    const message = `${quote(metric)} looks like a formula, but is taken as the exact name of a metric; ${advice}`;
    warnings.push({ path, message });
  };
  for (const [name, node] of Object.entries(nodes))
    if (node.scale_in) yield check(['nodes', name, 'scale_in', 'busy'], node.scale_in.busy, []);
  for (const [groupName, { members, policies }] of Object.entries(groups)) {
    const readers = members.map((member) => own(nodes, member));
    for (const [name, policy] of Object.entries(policies)) {
      for (const [path, metric] of metricsIn(policy, ['groups', groupName, 'policies', name]))
        check(path, metric, readers);
      yield;
    }
  }
}
