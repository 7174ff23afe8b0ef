import type { Explanation, PolicyExplanation } from '../model/explanation.js';
import { describeCrashLoop } from '../model/incidents.js';
import type { Notice } from '../model/notice.js';
import type { HealParameters } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Ending } from '../store/notices.js';
import { formatTime, listNames, sentences, truncate } from '../util/text.js';

/* Puts what has happened into words. */

/** What a node does when each condition begins, and when it ends. */
const WORDS = {
  at_max: ['is stuck at its maximum', 'is no longer stuck at its maximum'],
  blind: ['is blind', 'is no longer blind'],
  source_failing: ['cannot read its sources whole', 'can read its sources again'],
  capacity_missing: ['lacks capacity that it ordered', 'no longer lacks capacity'],
  count_uncertain: ['has an uncertain count', 'has a known count again'],
  flapping: ['is flapping', 'is no longer flapping'],
  stalled: ['gains nothing from more workers', 'is no longer stalled'],
  over_budget: ['is over its budget of unserved load', 'is within its budget of unserved load again'],
  crash_loop: ['has a crash loop', 'no longer has a crash loop'],
} as const;

type Condition = keyof typeof WORDS;
export const CONDITIONS = Object.keys(WORDS) as Condition[];

const LONGEST_MESSAGE = 400;

function about(
  { tenant, deployment }: DeploymentRef,
  ending: Ending,
  event: Notice['event'],
  status: Notice['status'],
  message: string,
): Notice {
  const { id, time, workflow, created_by: by, decision } = ending;
  const nodes = nodesOf(ending);
  return {
    event,
    status,
    time: formatTime(time),
    tenant,
    deployment,
    node: nodes.length === 1 ? (nodes[0] as string) : null,
    message: truncate(message, LONGEST_MESSAGE),
    execution_id: id,
    workflow,
    by,
    from: decision?.from_count,
    to: decision?.to_count,
  };
}

/** A scale or a heal may hold other nodes than the one that it is for. */
function nodesOf({ kind, parameters, nodes }: Ending): string[] {
  return kind === 'scale' || kind === 'heal' ? [JSON.parse(parameters).node] : JSON.parse(nodes);
}

/** The same for each try at the same work. */
export function workOf(ending: Ending): string {
  return `${ending.workflow} of ${listNames(nodesOf(ending))}`;
}

/** A change of count, a heal, or any other workflow that a policy ran. */
export function actionNotice(ref: DeploymentRef, ending: Ending): Notice | undefined {
  const { kind, decision, created_by: by } = ending;
  const [warning] = JSON.parse(ending.warnings ?? '[]') as string[];
  // The message gets only half of the room, so that a kill is not cut off.
  const told = (message: string): string =>
    warning ? `${truncate(message, LONGEST_MESSAGE / 2)}; but ${warning}` : message;
  const done = (message: string): Notice => about(ref, ending, 'action', 'done', told(message));
  if (kind === 'heal') {
    const { instance, diagnose_value: diagnosis } = JSON.parse(ending.parameters) as HealParameters;
    return done(`${instance} was healed: ${diagnosis}`);
  }
  if (kind !== 'scale' || !decision)
    return kind === 'scale' || by === 'policy' ? done(`${workOf(ending)} succeeded`) : undefined;
  const { from_count: from, to_count: to, reasons } = decision;
  if (from === to) return undefined;
  return done(
    `${nodesOf(ending)[0]} scaled ${to > from ? 'out' : 'in'} from ${from} to ${to}: ${sentences(JSON.parse(reasons))}`,
  );
}

export function failureNotice(ref: DeploymentRef, ending: Ending): Notice {
  return ending.status === 'failed'
    ? about(ref, ending, 'failure', 'firing', `${workOf(ending)} failed: ${ending.error}`)
    : about(ref, ending, 'failure', 'resolved', `${workOf(ending)} works again`);
}

function mayWantMore({ value, high, low, guard }: PolicyExplanation): boolean {
  return high ? high.status !== 'quiet' : !low && !guard && value === null;
}

/** Undefined where it is too early to say, as it is while timers and windows start again after a restart. */
export function holds(
  condition: Condition,
  { conditions, policies, reasons, count, max }: Explanation,
): boolean | undefined {
  if (conditions.includes(condition)) return true;
  const live = policies.filter(({ dry_run }) => !dry_run);
  const anyIs = (wanted: string): boolean =>
    live.some(({ instances }) => instances.some(({ status }) => status === wanted));
  const says = (wanted: string): boolean => reasons.some(({ code }) => code === wanted);
  const unsure = {
    at_max: () => count >= max && live.some(mayWantMore),
    blind: () => anyIs('settling'),
    source_failing: () => says('awaiting_poll'),
    capacity_missing: () => anyIs('settling') || anyIs('blind') || says('no_data'),
    count_uncertain: () => false,
    flapping: () => false,
    stalled: () => says('no_data'),
    over_budget: () => says('no_data') || (says('forecast') && !live.some(({ forecast }) => forecast)),
    crash_loop: () => false,
  };
  return unsure[condition]() ? undefined : false;
}

export function conditionNotice(
  { tenant, deployment }: DeploymentRef,
  event: Condition,
  firing: boolean,
  explanation: Explanation,
): Notice {
  const { node_id: node, time, count, max, reasons } = explanation;
  const [begun, ended] = WORDS[event];
  const [loop] = event === 'crash_loop' ? explanation.crash_loops : [];
  const why = loop ? describeCrashLoop(loop.instance, loop.restarts, loop.cause, loop.output) : sentences(reasons);
  const message = firing ? `${node} ${begun}: ${why}` : `${node} ${ended}`;
  const status = firing ? 'firing' : 'resolved';
  return { event, status, time, tenant, deployment, node, message: truncate(message, LONGEST_MESSAGE), count, max };
}
