import { stopTimeOf } from '../../model/driver-spec.js';
import { queriedMetrics } from '../../model/source-spec.js';
import { formatDuration } from '../../util/duration.js';
import { listNames, suggestion } from '../../util/text.js';
import type { CheckedNode } from '../definition.js';
import { candidatesIn, FIGURES, metricsOf } from './metrics.js';
import type { QueueSpec } from './schema.js';

/** The drivers' default, which suits requests and few jobs. */
const HASTY_STOP = 10;

export function check(policy: QueueSpec, { name, node, isHolder, refuse, warn }: CheckedNode): void {
  if (isHolder) refuse(['type'], 'a queue policy scales the workers themselves, and does not go with "scales"');
  const queried = queriedMetrics(node);
  const candidates = candidatesIn([...queried.keys()]);
  if (policy.metric === undefined && candidates.length !== 1) {
    const cause =
      candidates.length === 0
        ? `node "${name}" has no query, so name the pushed metric of the jobs that wait`
        : `node "${name}" has several queries, so name one of ${listNames(candidates)}`;
    refuse([], `needs "metric": ${cause}`);
    return;
  }
  const { metric, inputs } = metricsOf(policy, node);
  for (const figure of FIGURES)
    if (policy[figure] === metric) refuse([figure], `${metric} is already the metric of the jobs that wait`);
  for (const key of ['metric', ...FIGURES] as const) {
    const given = key === 'metric' ? metric : policy[key];
    const hint = given === undefined || queried.has(given) ? '' : suggestion(given, queried.keys());
    if (hint) warn([key], `no query of node "${name}" gives ${given}, so it must be pushed${hint}`);
  }
  const interval = queried.get(metric)?.interval ?? 0;
  if (interval > policy.max_wait)
    warn(['max_wait'], `cannot be kept, since ${metric} is polled only every ${formatDuration(interval)}`);
  const stopTime = stopTimeOf(node.driver);
  if (queried.has(metric) && stopTime > 0 && stopTime <= HASTY_STOP && !node.scale_in?.only_idle)
    warn(
      [],
      `a worker that is scaled in is killed after ${formatDuration(stopTime)}; give node "${name}" a "stop_timeout" that is longer than any job`,
    );
  if (!inputs.active && node.instances.min === 0 && policy.idle_after === undefined && !policy.spare)
    warn(
      [],
      `nothing says how many jobs of ${metric} are active, so the last worker stays; give "active", or an "idle_after" that is longer than any job`,
    );
}
