import type { NodeCondition } from '../model/explanation.js';
import { describeReasons } from '../policy/describe.js';
import { conditionsOf } from './conditions.js';
import { describeCrashLoops } from './incidents.js';
import type { Judgement, WatchedNode } from './watched-node.js';

/** The little of a node's explanation that a list of a thousand can afford. */
export interface NodeBrief {
  deployment: string;
  node: string;
  conditions: NodeCondition[];
  reason: string;
}

/** The reasons that stand behind a condition, the gravest first. The rest can wait for the node's own page. */
const PRESSING = [
  'plugin_missing',
  'count_uncertain',
  'backoff',
  'source_failing',
  'status_failing',
  'capacity_missing',
  'stalled',
  'blind',
  'lost',
  'guarded',
  'fallback',
  'flapping',
  'at_max',
  'paused',
  'pinned',
  'off_pin',
  'scale_in_held',
  'high_held',
];

export function briefOf(watched: WatchedNode, now: number): NodeBrief {
  const { deployment, node } = watched.record;
  const judgements = watched.judge(now);
  const reasons = describeReasons((judgements[0] as Judgement).verdict.reasons, now);
  const conditions = conditionsOf(watched, judgements, now);
  const pressing = PRESSING.flatMap((wanted) => reasons.filter(({ code }) => code === wanted));
  const reason = (conditions.length > 0 && pressing.length > 0 ? pressing : reasons)
    .map(({ message }) => message)
    .join('. ');
  return { deployment, node, conditions, reason: describeCrashLoops(watched.looping)[0] ?? reason };
}
