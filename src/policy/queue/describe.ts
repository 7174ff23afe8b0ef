import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import type { RuleReasonCode } from '../reason.js';
import { rounded } from '../wording.js';
import type { Plan, QueueAssessment } from './assess.js';
import { type Level, probeCount, type Stall } from './stall.js';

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

function isIdle({ memory }: QueueAssessment, { need }: Plan): boolean {
  return memory.flow.idleFor > 0 && need.forArrivals <= 1;
}

function describeRates({ memory }: QueueAssessment, { need: { arrivals, jobTime } }: Plan): string {
  const { counted, work } = memory.flow;
  if (!counted) return 'no running total has shown how fast jobs come and go';
  const atOnce = work.concurrency >= 1.5 ? `, ${Math.round(work.concurrency)} at a time` : '';
  const each = jobTime
    ? `a worker finishes ${describeRate(work.concurrency / jobTime)}${atOnce}`
    : 'no job has been timed yet';
  return `jobs arrive at ${describeRate(arrivals < 1e-4 ? 0 : arrivals)}; ${each}`;
}

function describeNeed(assessment: QueueAssessment, plan: Plan): string {
  const {
    rule: { role },
    memory,
  } = assessment;
  const { snapshot, needed, idleAfter, boot } = plan;
  const { forArrivals, forBacklog } = plan.need;
  const { idleFor } = memory.flow;
  const spare = role.spare > 0 ? `, with ${role.spare} spare` : '';
  const awake = needed === role.minAwake && needed > 1 ? ', the least while awake' : '';
  const total = `so it needs ${plural(needed, 'worker')}${spare}${awake}`;
  if (isIdle(assessment, plan)) {
    const until = idleAfter !== undefined && needed > role.spare ? ` until that is ${formatDuration(idleAfter)}` : '';
    return `${snapshot.active === undefined ? 'no job has waited' : 'there has been no job'} for ${formatDuration(idleFor)}, ${total}${until}`;
  }
  const backlog = `starting the backlog within ${formatDuration(role.maxWait)}, with a boot of ${formatDuration(boot)}, takes ${forBacklog}`;
  return `${memory.flow.counted ? 'the arrivals take' : 'the recent load takes'} ${plural(forArrivals, 'worker')}${forBacklog > 0 ? ` and ${backlog}` : ''}, ${total}`;
}

function describeWorkload(assessment: QueueAssessment, plan: Plan): string {
  const { rule } = assessment;
  const { waiting, active, oldest } = plan.snapshot;
  const age = waiting > 0 && oldest ? ` (the oldest for ${formatDuration(oldest)})` : '';
  const facts = [
    `${rule.metric} is ${rounded(waiting)}${age}${active === undefined ? '' : `, with ${rounded(active)} active`}`,
  ];
  if (!isIdle(assessment, plan)) facts.push(describeRates(assessment, plan));
  return [...facts, describeNeed(assessment, plan)].join('; ');
}

function describeStall(stall: Stall, { memory }: QueueAssessment): string {
  const { cause, levels, ceiling, probeIn, probing } = stall;
  const spell = formatDuration(memory.flow.progress.dry?.seconds ?? 0);
  const did = ({ workers, rate }: Level): string =>
    `${plural(Math.round(workers), 'worker')} ${memory.flow.counted ? 'finished' : rate < 0 ? 'let the backlog grow by' : 'cut the backlog by'} ${describeRate(Math.abs(rate))}`;
  const fact = {
    untaken: `no worker has taken a job for ${spell}, so the queue may be paused or out of their reach`,
    unfinished: `no job has finished for ${spell}, so the workers may be stuck`,
    no_gain: `${levels?.map(did).join(', and ')}, so something else is the limit`,
  }[cause];
  const next =
    probing === undefined
      ? `it keeps to ${ceiling}, and tries ${probeCount(stall)} in ${formatDuration(probeIn)}`
      : `it is trying ${probeCount(stall)} in place of ${ceiling}`;
  return `more workers do not raise throughput: ${fact}; ${next}`;
}

export function describe(code: RuleReasonCode, assessment: QueueAssessment): string {
  const plan = assessment.plan as Plan;
  const { proposal = 0, memory } = assessment;
  switch (code) {
    case 'length_only':
      return `nothing says how many jobs are active, so workers go a quarter at a time and only while none waits, and the last ${plan.idleAfter === undefined ? 'stays unless "idle_after" is given' : `goes after ${formatDuration(plan.idleAfter)} without jobs`}`;
    case 'stalled':
      return describeStall(memory.flow.progress.stall as Stall, assessment);
    case 'learning':
      return `it goes no further than ${plan.ceiling} until it has seen what that many get done`;
    case 'stabilizing':
      return plan.busy >= proposal
        ? `it keeps the ${plural(proposal, 'worker')} that the present jobs fill`
        : `within the last ${formatDuration(plan.hold)} it needed more, so it keeps ${proposal}`;
    default:
      return describeWorkload(assessment, plan);
  }
}
