import type { LoadExplanation } from '../../model/explanation.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import type { RuleReasonCode } from '../reason.js';
import { rounded } from '../wording.js';
import type { Plan, QueueAssessment } from './assess.js';
import type { Level, Stall } from './stall.js';
import { jobTimeOf } from './work.js';

const STALLED = 'more workers do not raise throughput';

export function reasonsOf({ plan, tracking, memory, proposal = 0 }: QueueAssessment, count: number): RuleReasonCode[] {
  if (!plan) return ['no_data'];
  const codes: RuleReasonCode[] = ['workload'];
  if (plan.snapshot.active === undefined) codes.push('length_only');
  if (memory.flow.progress.stall) codes.push('stalled');
  else if (plan.needed > Math.max(plan.ceiling, count)) codes.push('learning');
  else if (proposal > plan.needed && tracking.restraint !== 'evidence') codes.push('stabilizing');
  return codes;
}

/** In a unit that makes it a number to picture. */
function describeRate(perSecond: number): string {
  return perSecond >= 1 || perSecond === 0 ? `${rounded(perSecond)} a second` : `${rounded(60 * perSecond)} a minute`;
}

function describeIdling({ rule: { role }, memory }: QueueAssessment, { snapshot, isAwake, idleAfter }: Plan): string {
  const { idleFor } = memory.flow;
  if (idleFor === 0) return 'no job waits';
  const until =
    isAwake && idleAfter !== undefined && role.spare === 0
      ? `, and the last worker goes at ${formatDuration(idleAfter)}`
      : '';
  return `${snapshot.active === undefined ? 'no job has waited' : 'there has been no job'} for ${formatDuration(idleFor)}${until}`;
}

function describeRates({ memory }: QueueAssessment, arrivals: number, jobTime: number): string {
  const { counted, work } = memory.flow;
  if (!counted) return 'no running total shows how fast jobs come and go';
  const atOnce = work.concurrency >= 1.5 ? `, ${Math.round(work.concurrency)} at a time` : '';
  return `apart from bursts, jobs arrive at ${describeRate(arrivals < 1e-4 ? 0 : arrivals)}; a worker finishes ${describeRate(work.concurrency / jobTime)}${atOnce}`;
}

function describeNeed(assessment: QueueAssessment, plan: Plan): string {
  const { arrivals, jobTime, forArrivals, forBacklog } = plan.need;
  if (!plan.isAwake || (assessment.memory.flow.idleFor > 0 && forArrivals <= 1))
    return describeIdling(assessment, plan);
  if (jobTime === undefined) return 'no job has been timed yet, and until then each is taken to need a worker';
  const backlog = ` and starting the backlog within ${formatDuration(assessment.rule.role.maxWait)}, with a boot of ${formatDuration(plan.boot)}, takes ${forBacklog}`;
  return `${describeRates(assessment, arrivals, jobTime)}; the jobs in hand and those to come take ${plural(forArrivals, 'worker')} with headroom${forBacklog > 0 ? `,${backlog}` : ''}`;
}

function workloadOf(assessment: QueueAssessment, plan: Plan): [queue: string, why: string, needs: string] {
  const { metric, role } = assessment.rule;
  const { waiting, active, oldest } = plan.snapshot;
  const age = waiting > 0 && oldest ? ` (the oldest for ${formatDuration(oldest)})` : '';
  const queue = `${metric} is ${rounded(waiting)}${age}${active === undefined ? '' : `, with ${rounded(active)} active`}`;
  const spare = role.spare > 0 ? ` (${role.spare} of them spare)` : '';
  const awake = plan.needed === role.minAwake && plan.needed > 1 ? ', which is its min_awake' : '';
  return [queue, describeNeed(assessment, plan), `so it needs ${plural(plan.needed, 'worker')}${spare}${awake}`];
}

function describeStall(stall: Stall, { memory }: QueueAssessment): string {
  const { cause, levels, ceiling, probeIn, probing } = stall;
  const { progress } = memory.flow;
  const did = ({ workers, rate }: Level): string =>
    `${plural(Math.round(workers), 'worker')} ${memory.flow.counted ? 'finished' : rate < 0 ? 'let the backlog grow by' : 'cut the backlog by'} ${describeRate(Math.abs(rate))}`;
  const fact = {
    untaken: `jobs have waited for ${formatDuration(progress.underusedFor ?? 0)} with ${memory.last?.active} active on ${plural(memory.workers.serving, 'worker')}, so the queue may be paused, limited or out of their reach`,
    unfinished: `no job has finished for ${formatDuration(progress.dry?.seconds ?? 0)}, so the workers may be stuck`,
    no_gain: `${levels?.map(did).join(', and ')}, so something else is the limit`,
  }[cause];
  const next =
    probing === undefined
      ? `it keeps to ${ceiling}, and tries more in ${formatDuration(probeIn)}`
      : `it is trying more than ${ceiling}, as far as the maximum allows`;
  return `${fact}; ${next}`;
}

export function describe(code: RuleReasonCode, assessment: QueueAssessment): string {
  const plan = assessment.plan as Plan;
  const { proposal = 0, memory } = assessment;
  switch (code) {
    case 'length_only':
      return `nothing says how many jobs are active, so workers go a quarter at a time and only while none waits, and the last ${plan.idleAfter === undefined ? 'stays unless "idle_after" is given' : `goes after ${formatDuration(plan.idleAfter)} without jobs`}`;
    case 'stalled':
      return `${STALLED}: ${describeStall(memory.flow.progress.stall as Stall, assessment)}`;
    case 'learning':
      return `it asks for no more than ${Math.max(plan.ceiling, proposal)} until it has seen what that many get done`;
    case 'stabilizing':
      return plan.busy >= proposal
        ? `it keeps the ${plural(proposal, 'worker')} that the present jobs fill`
        : `within the last ${formatDuration(plan.hold)} it needed more, so it keeps ${proposal}`;
    default:
      return workloadOf(assessment, plan).join('; ');
  }
}

export function gistOf(code: RuleReasonCode, assessment: QueueAssessment): [string, string] | undefined {
  if (code === 'stalled') return [STALLED, describeStall(assessment.memory.flow.progress.stall as Stall, assessment)];
  if (code !== 'workload') return undefined;
  const [queue, why, needs] = workloadOf(assessment, assessment.plan as Plan);
  return [`${queue}, ${needs}`, why];
}

/** With more jobs than this capacity, the last of them waits longer than `max_wait`. */
export function loadOf({ rule: { role }, plan, memory }: QueueAssessment): LoadExplanation {
  // Until a job has been timed, each is taken to need a worker.
  const turns = 1 + role.maxWait / (jobTimeOf(memory.flow.work) ?? Number.POSITIVE_INFINITY);
  const slots = memory.workers.serving * memory.flow.work.concurrency;
  return {
    title: `Jobs waiting or active, against those that the workers can start within ${formatDuration(role.maxWait)}`,
    value: plan ? plan.snapshot.waiting + (plan.snapshot.active ?? 0) : null,
    capacity: slots * turns,
  };
}
