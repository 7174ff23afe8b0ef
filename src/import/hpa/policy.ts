import type { HpaBehavior, HpaMetric, HpaRules } from '../../simulate/hpa.js';
import { durationText } from '../../util/duration.js';
import { type Part, PUSH_INTERVAL, percentStep } from '../draft.js';
import type { Field } from '../field.js';

/* The HPA's rules as a target policy. KEDA scales through an HPA, so it has the same. */

/** The HPA takes the latest value of a metric. The nearest to that is the shortest window that is not warned of. */
export const SAMPLES_IN_WINDOW = 3;

const SELECT = { max: undefined, min: 'least' } as const;

export function policyOf(kind: HpaMetric['kind'], target: number): Part {
  const window = durationText(SAMPLES_IN_WINDOW * PUSH_INTERVAL);
  if (kind === 'utilization' || kind === 'podAverage') return { type: 'target', target, window };
  return { type: 'target', target, aggregate: kind === 'value' ? 'average' : 'total', window };
}

function directionOf({ window, policies, select }: HpaRules, isDown: boolean): Part {
  const stability = durationText(window);
  if (select === 'disabled') return { stability, select: 'none' };
  const limiting = policies.filter(({ type, value }) => !(isDown && type === 'percent' && value >= 100));
  if (limiting.length === 0 || (select === 'max' && limiting.length < policies.length)) return { stability };
  const rates = limiting.map(({ type, value, period }) => ({
    limit: type === 'pods' ? value : percentStep(value),
    per: durationText(period),
  }));
  return { stability, rates, select: rates.length > 1 ? SELECT[select] : undefined };
}

/** The keys that all of a scaler's policies share. */
export function paceOf({ up, down }: HpaBehavior, origin: Field): Part {
  const percent = Number((100 * Math.min(up.tolerance, down.tolerance, 1)).toFixed(4));
  if (up.tolerance !== down.tolerance || up.tolerance > 1)
    origin.note(`a policy has one tolerance for both directions, of up to 100%, so ${percent}% is used`);
  return { tolerance: `${percent}%`, out: directionOf(up, false), in: directionOf(down, true) };
}
