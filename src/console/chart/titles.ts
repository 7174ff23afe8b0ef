import { formatDuration } from '../../util/duration.js';

interface Measure {
  /** Such as `averageOfAverages`, or `max of p95`. */
  statistic: string;
  metric: string;
  window: number;
}

/** In words: "Average cpu over 1m". */
export function titleOf({ statistic, metric, window }: Measure): string {
  const words = statistic.replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter}`).toLowerCase();
  const [across = '', each] = words.split(' of ').map((word) => word.replace(/s$/, ''));
  let what = `${across} of each instance's ${each} ${metric}`;
  if (each === undefined) what = `${words} of ${metric}`;
  else if (each === across) what = `${each} ${metric}`;
  return `${what.charAt(0).toUpperCase()}${what.slice(1)} over ${formatDuration(window)}`;
}
