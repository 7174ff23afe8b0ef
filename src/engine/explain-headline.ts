import type { CrashLoopExplanation, InstanceCounts } from '../model/explanation.js';
import { inForce, type NodeState } from '../model/node-state.js';
import type { ReasonText } from '../model/records.js';
import type { Verdict } from '../policy/decide.js';
import { describePauses, describeReasons } from '../policy/describe.js';
import { makerOf } from '../policy/list.js';
import { assessmentOf, byPrecedence, LACKS, wishBehind } from '../policy/precedence.js';
import type { Reason, RuleReasonCode } from '../policy/reason.js';
import { listNames } from '../util/text.js';

/* An explanation for people: one sentence, and beneath it each other thing once. */

export interface Account {
  /** What decides the count, as the end of a sentence. */
  cause: string;
  /** The count that it would go to but for that. */
  wish: number | undefined;
  details: ReasonText[];
  /** The deciding reason in full, where it is only that values are lacking. */
  lack?: ReasonText;
}

/** A policy's reason begins with its name. */
const POLICY = /^(\S+(?:, \S+)*(?: \(dry run\))?): (.*)$/s;
/** These have a colon of their own, and a headline has one already. */
const WITH_ASIDE = ['paused', 'pinned', 'capacity_missing', 'scale_in_held'];
/** These are about the node, and so the same for each of its dry runs. */
const OF_THE_NODE = ['plugin_missing', 'not_installed', 'execution_running', 'pinned', 'paused', 'count_uncertain'];
const ONLY_DRY_RUNS: ReasonText = { code: 'dry_run', message: 'its groups are dry runs, so nothing changes' };

/** Whether another of the reasons has said it. */
function isImplied(reason: Reason, reasons: readonly Reason[]): boolean {
  const assessment = assessmentOf(reason);
  if (reason.code === 'no_data')
    return reasons.some((other) => LACKS.includes(other.code) && assessmentOf(other) === assessment);
  return reason.code === 'dry_run' || (reason.code === 'off_pin' && !reason.waits);
}

/** A verdict has only the pauses in its way, one for each direction. This gives all, and two that are alike as one. */
export function describeWithPauses(reasons: readonly Reason[], { pause }: NodeState, now: number): ReasonText[] {
  const at = reasons.findIndex(({ code }) => code === 'paused');
  const blocking = reasons[at];
  const pauses = describePauses({ out: inForce(pause?.out, now), in: inForce(pause?.in, now) }, now);
  if (blocking?.code === 'paused' && blocking.direction === 'in') pauses.reverse();
  const others = describeReasons(
    reasons.filter(({ code }) => code !== 'paused'),
    now,
  );
  return others.toSpliced(at < 0 ? others.length : at, 0, ...pauses);
}

/** Policies that read one metric lack the same samples. That is said once, under all of their names. */
function merged(reasons: readonly ReasonText[]): ReasonText[] {
  const said = new Map<string, { code: string; names: string[] }>();
  for (const { code, message } of reasons) {
    const [, name, text = message] = POLICY.exec(message) ?? [];
    const names = [...(said.get(text)?.names ?? []), ...(name ? [name] : [])];
    said.set(text, { code, names });
  }
  return [...said].map(([text, { code, names }]) => ({
    code,
    message: names.length > 0 ? `${names.join(', ')}: ${text}` : text,
  }));
}

/** @param texts `first` in words, and then the other reasons. */
function toAccount(texts: ReasonText[], first: Reason | undefined, wish: number | undefined): Account {
  const [lead, ...details] = merged(texts);
  if (!lead) return { cause: 'nothing moves it', wish, details };
  const [, name, text = lead.message] = POLICY.exec(lead.message) ?? [];
  const assessment = first && assessmentOf(first);
  const [gist, rest] = (assessment && makerOf(assessment.rule)?.gist?.(lead.code as RuleReasonCode, assessment)) ?? [
    WITH_ASIDE.includes(lead.code) ? text.replace(/: (.*)/s, ' ($1)') : text,
  ];
  if (rest) details.unshift({ code: lead.code, message: `${name}: ${rest}` });
  const isValueless = assessment !== undefined && assessment.value === undefined;
  const said = isValueless ? gist.replace(/scale-in waits$/, 'the policy can scale neither in nor out') : gist;
  const isLack = first && (LACKS.includes(first.code) || first.code === 'no_data');
  return { cause: name ? `${said} (${name})` : said, wish, details, lack: isLack ? lead : undefined };
}

/** An instance that keeps crashing sends no samples, so the crash is the cause of that lack. */
export function withCrashes(account: Account, loops: readonly CrashLoopExplanation[]): Account {
  const [first] = loops;
  if (!first) return account;
  const names = listNames(loops.map(({ instance }) => instance));
  const message = `${names} ${loops.length === 1 ? 'keeps' : 'keep'} crashing; ${first.cause}`;
  const { lack, details } = account;
  return lack
    ? { ...account, cause: message, details: [lack, ...details] }
    : { ...account, details: [{ code: 'crash_loop', message }, ...details] };
}

function spoken(verdict: Verdict): Reason[] {
  // The size of a step is beside the point while something else allows none.
  const isIdleLimit = ({ code }: Reason, rank: number): boolean =>
    code === 'rate_limited' && rank > 0 && verdict.to === verdict.from;
  return byPrecedence(verdict).filter(
    (reason, rank) => !isImplied(reason, verdict.reasons) && !isIdleLimit(reason, rank),
  );
}

/** @param others Reasons from outside the verdict. They lead only where it has none. */
export function accountOf(verdict: Verdict, state: NodeState, others: ReasonText[], now: number): Account {
  const reasons = spoken(verdict);
  const [first] = reasons;
  const wish = first && verdict.to === verdict.from ? wishBehind(first, verdict) : undefined;
  return toAccount([...describeWithPauses(reasons, state, now), ...others], first, wish);
}

/** Of a node whose groups are all dry runs. Each of those has an account of its own. */
export function accountOfIdleNode(verdict: Verdict, state: NodeState, others: ReasonText[], now: number): Account {
  const reasons = spoken(verdict).filter(({ code }) => OF_THE_NODE.includes(code));
  return toAccount([...describeWithPauses(reasons, state, now), ONLY_DRY_RUNS, ...others], undefined, undefined);
}

export function dryRunHeadline(group: string, verdict: Verdict, now: number): string {
  const { from, to, wanted } = verdict;
  const own = verdict.reasons.filter(({ code }) => !OF_THE_NODE.includes(code));
  // What holds the node is told once, for the node. So this says where the group would take it otherwise.
  const isHeld = to === from && own.length < verdict.reasons.length;
  const rehearsed = { ...verdict, reasons: own, to: isHeld ? wanted : to };
  const { cause, wish } = accountOf(rehearsed, { count: from }, [], now);
  let course = to === from ? `would hold at ${from}` : `would scale to ${to}`;
  if (rehearsed.to !== to) course = `wants ${wanted}`;
  return headlineOf(`${group} ${course}`, { cause, wish });
}

/** Such as ", with 2 starting and 1 draining". */
export function inTransit({ starting, draining }: InstanceCounts, { reasons }: Verdict): string {
  const isOverdue = reasons.some(({ code }) => code === 'capacity_missing');
  const parts = [starting && !isOverdue && `${starting} starting`, draining && `${draining} draining`].filter(Boolean);
  return parts.length > 0 ? `, with ${parts.join(' and ')}` : '';
}

export function headlineOf(course: string, { cause, wish }: Pick<Account, 'cause' | 'wish'>): string {
  return `${course}${wish === undefined ? '' : `, though it wants ${wish}`}: ${cause}.`;
}
