import type { NodeCondition } from '../model/explanation.js';
import { sentences } from '../util/text.js';
import { conditionsOf } from './conditions.js';
import { accountOf, accountOfIdleNode } from './explain-headline.js';
import { describeCrashLoops } from './incidents.js';
import type { Judgement, WatchedNode } from './watched-node.js';

/** The little of a node's explanation that a list of a thousand can afford. */
export interface NodeBrief {
  deployment: string;
  node: string;
  conditions: NodeCondition[];
  reason: string;
}

export function briefOf(watched: WatchedNode, now: number): NodeBrief {
  const { deployment, node, state } = watched.record;
  const judgements = watched.judge(now);
  const { verdict, rules } = judgements[0] as Judgement;
  const { cause, wish, details } = (rules.dryRunGroup === undefined ? accountOf : accountOfIdleNode)(
    verdict,
    state,
    [],
    now,
  );
  // Where a change is held back, the first of the details says why it is wanted.
  const reason = sentences([{ message: cause }, ...details.slice(0, wish === undefined ? 0 : 1)]);
  const conditions = conditionsOf(watched, judgements, now);
  return { deployment, node, conditions, reason: describeCrashLoops(watched.looping)[0] ?? reason };
}
