import { formatDuration } from '../../util/duration.js';
import { formatShare, plural } from '../../util/text.js';
import { type QueueBacktest, type QueueBacktestSummary, TIMELINE } from '../backtest-jobs/backtest.js';
import type { JobScores } from '../backtest-jobs/run.js';
import { formatAmount, formatMoment, type TextTable } from './text.js';

/* The words and tables of a backtest with a queue, for the terminal and the page. */

export function formatWait(seconds: number): string {
  return seconds < 60 ? `${Number(seconds.toFixed(1))}s` : formatDuration(seconds);
}

export function describeJobs(summary: QueueBacktestSummary): string {
  const { scored_from, end, policy, job_time, concurrency, boot, metrics } = summary;
  const seen = metrics.map(({ name, interval }) => `${name} every ${formatDuration(interval)}`).join(', ');
  return `Scored from ${formatMoment(scored_from)} to ${formatMoment(end)} UTC: ${plural(policy.jobs, 'job')} of ${formatDuration(job_time)} on average. A worker runs ${concurrency} at a time and boots in ${formatDuration(boot)}.${seen && ` The policies see ${seen}.`}`;
}

export function waitTable({ policy, keda_at_same_wait: { run }, max_wait }: QueueBacktestSummary): TextTable {
  const row = (name: string, scores: JobScores): string[] => [
    name,
    formatAmount(scores.worker_hours),
    ...Object.values(scores.wait).map(formatWait),
    ...(scores.within_max_wait === null ? [] : [formatShare(scores.within_max_wait)]),
    String(scores.actions),
    String(scores.peak_workers),
  ];
  const kept = max_wait === null ? [] : [`Within ${formatDuration(max_wait)}`];
  return {
    headings: ['', 'Worker-hours', 'Median wait', 'p95', 'p99', 'Longest', ...kept, 'Actions', 'Peak'],
    rows: [row('your policies', policy), row(`KEDA at ${formatAmount(run.target)} a worker`, run)],
  };
}

export function describeKeda({ policy, keda_at_same_wait: match }: QueueBacktestSummary): string {
  const wait = formatWait(policy.wait.p95);
  const lead = {
    interpolated: `For the same p95 wait of ${wait}, KEDA needs`,
    cheapest: `For a p95 wait of ${wait} or less, KEDA's cheapest run takes`,
    quickest: `At no target does KEDA keep the p95 wait to ${wait}; its quickest run takes`,
  }[match.basis];
  const ratio = match.cost_ratio === null ? '' : ` Your policies cost ${match.cost_ratio.toFixed(2)} times that.`;
  return `${lead} ${formatAmount(match.worker_hours)} worker-hours.${ratio}`;
}

export function queueTimelineCsv({ workload: { start, tick, load }, timeline }: QueueBacktest): string {
  const rows = Array.from(load, (value, index) => {
    const figures = TIMELINE.map((name) => Number((timeline[name][index] as number).toFixed(1)));
    return `${start + index * tick},${value},${figures}\n`;
  });
  return `time,load,${TIMELINE}\n${rows.join('')}`;
}
