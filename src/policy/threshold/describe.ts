import type { SideExplanation } from '../../model/explanation.js';
import { formatDuration } from '../../util/duration.js';
import { formatNumber, plural } from '../../util/text.js';
import { type Assessment, isBreaching } from '../assessment.js';
import type { RuleReasonCode } from '../reason.js';
import { AFTER_RESIZE, describeLimit, measure, withSettling } from '../wording.js';
import { bandOf } from './assess.js';

export function reasons({ high, low, value, withheld }: Assessment): RuleReasonCode[] {
  let code: RuleReasonCode | undefined;
  if (isBreaching(high)) code = high.kind === 'held' ? 'high_held' : 'high_stabilizing';
  else if (isBreaching(low)) code = low.kind === 'held' ? 'low_held' : 'low_stabilizing';
  else if (low?.kind === 'waiting' && low.on === 'resize') code = 'resized';
  else if (value === undefined) code = 'no_data';
  else if (high?.kind !== 'waiting' && low?.kind !== 'waiting') code = 'in_range';
  const codes: RuleReasonCode[] = code ? [code] : [];
  return withheld ? [...codes, withheld.code] : codes;
}

function describeBreach(name: 'high' | 'low', assessment: Assessment, now: number): string {
  const side = assessment.rule[name];
  const status = assessment[name];
  if (!side || !isBreaching(status)) return '';
  const fact =
    status.value === undefined
      ? `no instance reports ${assessment.rule.metric}, which counts as high`
      : `${measure(assessment, status.value)}${name === 'high' ? withSettling(assessment) : ''}, ${describeLimit(name, bandOf(side, name === 'high' ? 1 : -1, status.value))}`;
  const lasted = formatDuration(now - status.since);
  if (status.kind === 'breaching') return `${fact} for ${lasted} of the ${formatDuration(side.stability)} needed`;
  return side.stability > 0 ? `${fact} for ${lasted}` : fact;
}

function describeWithheld({ rule, withheld, proposal }: Assessment): string {
  if (withheld?.code === 'awaiting_capacity')
    return `scale-out waits for the ${plural(withheld.instances, 'instance')} already ordered`;
  if (!withheld || !rule.high) return '';
  return `with fewer than ${proposal}, ${rule.metric} would be ${formatNumber(withheld.value)}, ${describeLimit('high', rule.high)}`;
}

export function describe(code: RuleReasonCode, assessment: Assessment, now: number): string {
  const { rule, high, low, value } = assessment;
  switch (code) {
    case 'high_held':
    case 'high_stabilizing':
      return describeBreach('high', assessment, now);
    case 'low_held':
    case 'low_stabilizing':
      return describeBreach('low', assessment, now);
    case 'in_range': {
      const seen = high?.kind === 'quiet' ? high.value : (value as number);
      const limits = [rule.high && describeLimit('high', rule.high), rule.low && describeLimit('low', rule.low)];
      return `${measure(assessment, seen)}${high?.kind === 'quiet' ? withSettling(assessment) : ''}, not ${limits.filter(Boolean).join(' or ')}`;
    }
    case 'resized':
      return `${measure(assessment, low?.kind === 'waiting' ? low.value : 0)}; ${AFTER_RESIZE}`;
    default:
      return describeWithheld(assessment);
  }
}

export function explainSide(name: 'high' | 'low', assessment: Assessment, now: number): SideExplanation | null {
  const side = assessment.rule[name];
  const status = assessment[name];
  if (!side || !status) return null;
  return {
    condition: describeLimit(name, side),
    threshold: side.threshold,
    status: status.kind,
    breaching_for: isBreaching(status) ? now - status.since : null,
    stability: side.stability,
  };
}
