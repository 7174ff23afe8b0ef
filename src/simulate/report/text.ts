import { formatDuration } from '../../util/duration.js';
import { formatNumber, formatShare, formatTime } from '../../util/text.js';
import type { Backtest, BacktestSummary } from '../backtest.js';
import type { Scores } from '../scores.js';

/* The words and tables that the terminal and the page share. */

export interface TextTable {
  headings: string[];
  rows: string[][];
}

/** Three digits, or all of the whole ones. */
export function formatAmount(amount: number): string {
  return String(Math.abs(amount) >= 100 ? Math.round(amount) : Number(amount.toPrecision(3)));
}

export function formatMoment(time: number): string {
  return formatTime(time).slice(0, 19).replace('T', ' ');
}

export function namesOf({ baselines }: BacktestSummary): Record<keyof Backtest['supplies'], string> {
  return {
    policy: 'your policies',
    hpa: baselines.hpa.manifest ? 'your HPA' : `HPA at ${baselines.hpa.target}%`,
    fixed: 'fixed at the peak',
    clairvoyant: 'clairvoyant minimum',
  };
}

function tableOf(summary: BacktestSummary, columns: Record<string, (scores: Scores) => string | number>): TextTable {
  const all = { policy: summary.policy, ...summary.baselines };
  return {
    headings: ['', ...Object.keys(columns)],
    rows: Object.entries(namesOf(summary)).map(([key, name]) => [
      name,
      ...Object.values(columns).map((cell) => String(cell(all[key as keyof typeof all]))),
    ]),
  };
}

export function scoreTable(summary: BacktestSummary): TextTable {
  return tableOf(summary, {
    'Instance-hours': (scores) => formatAmount(scores.instance_hours),
    Unserved: (scores) => formatShare(scores.unserved),
    Actions: (scores) => scores.actions,
    Mean: (scores) => formatAmount(scores.mean_instances),
    Peak: (scores) => scores.peak_instances,
  });
}

export function elasticityTable(summary: BacktestSummary): TextTable {
  return tableOf(summary, {
    Missing: ({ elasticity }) => formatAmount(elasticity.accuracy_under),
    Spare: ({ elasticity }) => formatAmount(elasticity.accuracy_over),
    'Time under': ({ elasticity }) => formatShare(elasticity.timeshare_under),
    'Time over': ({ elasticity }) => formatShare(elasticity.timeshare_over),
    Jitter: ({ elasticity }) => formatAmount(elasticity.jitter),
    Instability: ({ elasticity }) => formatShare(elasticity.instability),
  });
}

export function describeSetting({ start, scored_from, end, tick, boot, capacity }: BacktestSummary): string {
  const learning = scored_from > start ? `, after ${formatDuration(scored_from - start)} of learning` : '';
  return `Scored from ${formatMoment(scored_from)} to ${formatMoment(end)} UTC${learning}. One instance serves ${formatNumber(capacity)} and boots in ${formatDuration(boot)}; a tick is ${formatDuration(tick)}.`;
}

export function describeMatch({
  policy,
  baselines,
  hpa_sweep: sweep,
  hpa_at_same_unserved: match,
}: BacktestSummary): string {
  const share = formatShare(policy.unserved);
  const lead = {
    interpolated: `To leave the same ${share} unserved, the HPA needs`,
    dearest: `At no target does the HPA leave as little as ${share} unserved; its dearest run takes`,
    cheapest: `At no target does the HPA leave more than ${share} unserved; its cheapest run takes`,
  }[match.basis];
  const worse = sweep.every(({ unserved }) => unserved < policy.unserved) ? ', but serve less' : '';
  const better = sweep.every(({ unserved }) => unserved > policy.unserved) ? ', and serve more' : '';
  const ratio =
    match.cost_ratio === null ? '' : ` Your policies cost ${match.cost_ratio.toFixed(2)} times that${worse}${better}.`;
  const tried = baselines.hpa.manifest ? " That is with your manifest's bounds and behavior, at other targets." : '';
  return `${lead} ${formatAmount(match.instance_hours)} instance-hours.${ratio}${tried}`;
}

export function timelineCsv({ workload: { start, tick, load }, supplies: { policy } }: Backtest): string {
  const rows = Array.from(
    load,
    (value, index) => `${start + index * tick},${value},${policy.instances[index]},${policy.ready[index]}\n`,
  );
  return `time,load,instances,ready\n${rows.join('')}`;
}
