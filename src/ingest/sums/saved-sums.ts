import { RecentTotals } from './recent-totals.js';
import { Sum } from './sum.js';

/** Makes a sum of its structured clone. @param shift Seconds to add to its monotonic times, which were another process's. */
export function reviveSum(clone: Sum, shift: number): Sum {
  const sum = Object.assign(new Sum(), clone);
  // biome-ignore-start lint/complexity/useLiteralKeys: the fields are private
  Object.assign(sum, { totals: Object.assign(new RecentTotals(), sum['totals']) });
  sum['reviewedAt'] += shift;
  for (const each of [sum, sum['behind'], ...sum.members.values()]) if (each) each.arrival += shift;
  // biome-ignore-end lint/complexity/useLiteralKeys: the fields are private
  return sum;
}
