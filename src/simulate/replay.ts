import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import type { ReasonText } from '../model/records.js';
import { endsSeries } from '../model/sample.js';
import type { Verdict } from '../policy/decide.js';
import { describeReasons } from '../policy/describe.js';
import { makerOf } from '../policy/list.js';
import { formatTime, sentences } from '../util/text.js';
import type { Recording } from './recording.js';
import { type SimulatedHeal, SimulatedHeals } from './simulated-heals.js';
import { SimulatedNode } from './simulated-node.js';

export interface ReplayAction {
  time: number;
  node: string;
  from: number;
  to: number;
  reasons: ReasonText[];
  /** Present where a dry-run group would have acted, and the count stayed. */
  dry_run?: true;
}

export function actionOf(time: number, node: string, { from, to, reasons }: Verdict): ReplayAction {
  return { time, node, from, to, reasons: describeReasons(reasons, time) };
}

/** What a server would have shown as a condition, or as a warning in `status`. */
function troublesOf(node: SimulatedNode, spec: NodeSpec, now: number): [subject: string, message: () => string][] {
  const troubles: ReturnType<typeof troublesOf> = [];
  for (const { reasons, state } of node.latest.values()) {
    for (const reason of reasons)
      if (['capacity_missing', 'stalled', 'flapping', 'scale_in_held', 'over_budget'].includes(reason.code))
        troubles.push([reason.code, () => sentences(describeReasons([reason], now))]);
    for (const { rule, observation } of state.assessments)
      if (!rule.scope && observation.scope === 'node' && makerOf(rule)?.nodeMetricWarning)
        troubles.push([
          rule.name,
          () => (spec.queries?.[rule.metric] ? '' : (makerOf(rule)?.nodeMetricWarning?.(rule, spec) ?? '')),
        ]);
  }
  return troubles;
}

/**
 * The actions that the document's policies take on recorded samples.
 * @param warn Hears once of each trouble that a node runs into, such as capacity that never comes.
 * @param onHeal Hears of each heal. A heal changes no count, and so is not among the actions.
 */
export function replay(
  spec: DeploymentSpec,
  { samples, start, end }: Pick<Recording, 'samples' | 'start' | 'end'>,
  warn?: (message: string) => void,
  onHeal?: (heal: SimulatedHeal) => void,
): ReplayAction[] {
  const nodes = new Map(Object.keys(spec.nodes).map((name) => [name, new SimulatedNode(name, spec, start)]));
  const heals = new SimulatedHeals(spec.groups, [...nodes.values()], start);
  const actions: ReplayAction[] = [];
  const told = new Set<string>();
  let next = 0;
  for (let now = Math.ceil(start); now <= end; now++) {
    for (let sample = samples[next]; sample && sample.time <= now; sample = samples[++next]) {
      nodes.get(sample.node)?.take(sample.instance, sample.metric, sample.time, sample.value);
      if (!endsSeries(sample.value)) heals.take(sample.node, sample.instance, sample.metric, sample.time);
    }
    for (const node of nodes.values()) {
      for (const { verdict, dryRun } of node.evaluate(now))
        actions.push({ ...actionOf(now, node.name, verdict), ...(dryRun && { dry_run: true }) });
      for (const [subject, message] of warn ? troublesOf(node, spec.nodes[node.name] as NodeSpec, now) : []) {
        const text = told.has(`${node.name} ${subject}`) ? '' : message();
        told.add(`${node.name} ${subject}`);
        if (text) warn?.(`${node.name}, from ${formatTime(now)}: ${text}`);
      }
    }
    for (const heal of heals.evaluate(now)) onHeal?.(heal);
  }
  return actions;
}
