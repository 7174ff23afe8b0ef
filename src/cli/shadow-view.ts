import type { ShadowFigures } from '../model/explanation.js';
import { formatDuration } from '../util/duration.js';
import { formatNumber } from '../util/text.js';
import { shortTime, table } from './output.js';

const COLUMNS = ['REAL COUNT', 'SHADOW COUNT', 'REAL INSTANCE-HOURS', 'SHADOW INSTANCE-HOURS', 'WATCHED', 'SINCE'];

/** Each shadow beside its real fleet. False where there is none. */
export function shadowView(nodes: { id: string; shadow?: ShadowFigures | null }[]): string | false {
  const shadows = nodes.flatMap(({ id, shadow }) => (shadow ? { id, ...shadow } : []));
  const [first] = shadows;
  if (!first) return false;
  const rows = shadows.map((each) => [
    each.id,
    each.real_count,
    each.count,
    formatNumber(each.real_instance_hours),
    formatNumber(each.instance_hours),
    formatDuration(each.watched),
    shortTime(each.since),
  ]);
  return `${table(['SHADOW', ...COLUMNS], rows)}\n${first.note}`;
}
