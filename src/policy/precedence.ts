import type { Assessment } from './assessment.js';
import { closedGuard } from './guard.js';
import type { Reason } from './reason.js';

/* Which of a verdict's reasons decides it, and in what order the rest matter to an operator. */

type Code = Reason['code'];

/** The part of a verdict that is needed here. */
interface Outcome {
  from: number;
  to: number;
  wanted: number;
  reasons: readonly Reason[];
  state: { assessments: readonly Assessment[] };
}

/** What a policy makes of its metric. */
const FINDINGS: Code[] = [
  'high_held',
  'above_target',
  'low_held',
  'below_target',
  'forecast',
  'workload',
  'in_range',
  'on_target',
];
/** A policy's own brakes. */
const RESTRAINTS: Code[] = ['stabilizing', 'rate_limited', 'learning', 'resized'];
/** A reading that is not whole. */
export const LACKS: Code[] = [
  'source_failing',
  'blind',
  'lost',
  'left_list',
  'surplus_reporters',
  'awaiting_poll',
  'settling',
];
/** These stop only a change that is wanted. */
const BLOCKS: Code[] = ['backoff', 'scale_in_held', 'cooldown', 'status_failing'];
const BOUNDS: Code[] = ['out_of_bounds', 'at_max', 'at_min'];

/** `braked_out` stands for a restraint on a scale-out. */
const ORDER: (Code | 'braked_out')[] = [
  // No policy can act, whatever it sees.
  'plugin_missing',
  'not_installed',
  'execution_running',
  'pinned',
  'paused',
  'count_uncertain',
  ...BLOCKS,
  // It needs more, and does not get it.
  'capacity_missing',
  'stalled',
  'at_max',
  'guarded',
  'awaiting_capacity',
  'braked_out',
  'high_stabilizing',
  // It cannot tell what it needs.
  'fallback',
  ...LACKS,
  // It could do with fewer.
  'at_min',
  'no_wake_signal',
  'low_outvoted',
  'would_flap',
  ...RESTRAINTS,
  'low_stabilizing',
  // It has what it needs.
  ...FINDINGS,
  'no_data',
  'in_schedule',
  'no_policies',
  'off_schedule',
];

export function assessmentOf(reason: Reason): Assessment | undefined {
  return 'assessment' in reason ? reason.assessment : undefined;
}

/** Whether the policy would keep this count even with a whole reading. */
function isContent(assessment: Assessment, { from, reasons }: Outcome): boolean {
  if (assessment.value === undefined) return false;
  if (assessment.mayLower || assessment.tracking?.needed === from) return true;
  // With no `low` of its own, only what it lacks can make it hold back another policy's scale-in.
  const { name, low } = assessment.rule;
  if (!low && reasons.some((reason) => reason.code === 'low_outvoted' && reason.by.includes(name))) return false;
  return reasons.some((reason) => reason.code === 'in_range' && reason.assessment === assessment);
}

/** False for what is true, and yet is not why the count stays. */
function holdsCount(reason: Reason, outcome: Outcome): boolean {
  const wantsChange = outcome.wanted !== outcome.from;
  if (reason.code === 'paused')
    return wantsChange || outcome.reasons.filter(({ code }) => code === 'paused').length > 1;
  // A status that cannot be read blocks only a scale-in.
  if (reason.code === 'status_failing') return outcome.wanted < outcome.from;
  if (BLOCKS.includes(reason.code)) return wantsChange || reason.code === 'scale_in_held';
  const assessment = assessmentOf(reason);
  if (!assessment || !LACKS.includes(reason.code)) return true;
  return assessment.rule.role.kind !== 'guard' && !isContent(assessment, outcome);
}

function rankOf(reason: Reason, outcome: Outcome): number {
  const needed = RESTRAINTS.includes(reason.code) ? (assessmentOf(reason)?.tracking?.needed ?? 0) : 0;
  const rank = ORDER.indexOf(needed > outcome.from ? 'braked_out' : reason.code);
  if (rank < 0) return 2 * ORDER.length;
  return holdsCount(reason, outcome) ? rank : ORDER.length + rank;
}

/** Where a bound is an open schedule's, the schedule is the cause. */
function scheduleBehind(reason: Reason, { reasons }: Outcome): Reason | undefined {
  if (!BOUNDS.includes(reason.code) || !('bound' in reason)) return undefined;
  const side = reason.count > reason.bound ? 'max' : 'min';
  return reasons.find((each) => each.code === 'in_schedule' && each.status.schedule[side] === reason.bound);
}

/** The finding of the policy that asks for the most, of those that no guard stops. */
function strongestFinding({ from, reasons, state: { assessments } }: Outcome): Reason | undefined {
  const asks = (assessment: Assessment): number => {
    const { proposal = -1 } = assessment;
    return proposal >= 0 && closedGuard(assessments, assessment, proposal > from ? 'out' : 'in') ? from : proposal;
  };
  let strongest: Extract<Reason, { assessment: Assessment }> | undefined;
  for (const reason of reasons) {
    if (!('assessment' in reason) || !(reason.code === 'fallback' || FINDINGS.includes(reason.code))) continue;
    if (!strongest || asks(reason.assessment) > asks(strongest.assessment)) strongest = reason;
  }
  return strongest;
}

/** Of a verdict that changes the count: the reason that moves it. */
export function moverOf(outcome: Outcome): Reason | undefined {
  const { from, to, wanted, reasons } = outcome;
  const find = (code: Code): Reason | undefined => reasons.find((reason) => reason.code === code);
  const bound = reasons.find((reason) => reason.code === 'out_of_bounds' && reason.bound === to);
  const finding = strongestFinding(outcome);
  const proposal = (finding && assessmentOf(finding)?.proposal) ?? from;
  return (
    find('pinned') ??
    (bound && (scheduleBehind(bound, outcome) ?? bound)) ??
    (to !== wanted && to > from ? find('count_uncertain') : undefined) ??
    (Math.sign(proposal - from) === Math.sign(to - from) ? finding : undefined) ??
    find('in_schedule') ??
    find('off_schedule')
  );
}

/** The first decides. Next comes what the policies see, and then the rest, the gravest first. */
export function byPrecedence(outcome: Outcome): Reason[] {
  const ranked = outcome.reasons.toSorted((one, other) => rankOf(one, outcome) - rankOf(other, outcome));
  const [gravest] = ranked;
  if (!gravest) return [];
  const finding = strongestFinding(outcome);
  const holder = FINDINGS.includes(gravest.code) ? finding : scheduleBehind(gravest, outcome);
  const first = (outcome.to === outcome.from ? holder : moverOf(outcome)) ?? gravest;
  return [...new Set([first, finding ?? first, ...ranked])];
}

/** The count that the node would go to but for `reason`, where that is what holds it. */
export function wishBehind(reason: Reason, outcome: Outcome): number | undefined {
  const { from, wanted } = outcome;
  let wish: number | undefined;
  if (reason.code === 'at_max') wish = reason.count;
  else if (RESTRAINTS.includes(reason.code)) wish = assessmentOf(reason)?.tracking?.needed;
  else if (['pinned', 'paused', 'backoff', 'cooldown', 'status_failing'].includes(reason.code)) wish = wanted;
  if (wish === undefined || wish === from) return undefined;
  // A limit on each step hides the need, which is what an operator would raise `max` or pin to.
  const finding = strongestFinding(outcome);
  return wish > from ? Math.max(wish, (finding && assessmentOf(finding)?.tracking?.needed) ?? 0) : wish;
}
