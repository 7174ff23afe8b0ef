import type { Assessment } from './assessment.js';

function lacksData({ value, absences, observation: { flaws }, rule }: Assessment): boolean {
  if (value !== undefined || absences.length === 0) return false;
  if (flaws?.some(({ code }) => code === 'source_failing')) return true;
  // Under `missing: zero` silence is data, and so are the samples of a window that is filling.
  return rule.missing !== 'zero' && absences.some(({ cause }) => cause !== 'filling');
}

/** Raises the proposal of a policy that has had no data for its fallback's time. */
export function withFallback(
  assessment: Assessment,
  previous: Assessment | undefined,
  { now, count }: { now: number; count: number },
): Assessment {
  const { rule, absences, proposal } = assessment;
  if (!rule.fallback || !lacksData(assessment)) return assessment;
  const noDataSince = previous?.noDataSince ?? now;
  const due = now - noDataSince >= rule.fallback.after;
  const starting = !previous?.fallingBack && absences.every(({ status }) => status === 'settling');
  if (!due || starting) return { ...assessment, noDataSince };
  return {
    ...assessment,
    noDataSince,
    fallingBack: true,
    proposal: Math.max(proposal ?? 0, count, rule.fallback.count),
  };
}
