import type { QueueBacktest } from '../backtest-jobs/backtest.js';
import { actionsSection, pageOf, section, table } from './page.js';
import { escapeHtml } from './plot.js';
import { describeJobs, describeKeda, formatWait, waitTable } from './queue-text.js';
import { formatAmount } from './text.js';
import { chart } from './time-charts.js';

export function queueReportPage(result: QueueBacktest): string {
  const { summary, workload, timeline, actions } = result;
  const { policy, keda_at_same_wait: match } = summary;
  const figures = {
    'Worker-hours': formatAmount(policy.worker_hours),
    'p95 wait': formatWait(policy.wait.p95),
    Actions: policy.actions,
    'Cost against KEDA': match.cost_ratio === null ? '–' : `${match.cost_ratio.toFixed(2)}×`,
  };
  const busy = (index: number): number => (workload.load[index] as number) / workload.capacity;
  const workers = chart(result, 'Workers over time', 240, [
    { style: 'load', name: 'load, in workers', shape: 'area', valueAt: busy },
    { style: 'policy', name: 'workers', shape: 'band', valueAt: (index) => timeline.instances[index] as number },
  ]);
  const waits = chart(result, 'The oldest waiting job over time', 130, [
    { style: 'unserved', name: 'seconds', shape: 'area', valueAt: (index) => timeline.oldest[index] as number },
  ]);
  return pageOf(summary, describeJobs(summary), figures, [
    `<p>${escapeHtml(describeKeda(summary))}</p>`,
    table('scores', waitTable(summary)),
    section('Load and workers', 'Booting ones included.', workers),
    section('Wait of the oldest job', 'The worst tick of each column.', waits),
    actionsSection(actions, policy.actions),
  ]);
}
