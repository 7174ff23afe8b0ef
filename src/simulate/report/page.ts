import { formatShare } from '../../util/text.js';
import type { Backtest, BacktestRun } from '../backtest.js';
import { costChart } from './cost-chart.js';
import { escapeHtml } from './plot.js';
import {
  describeMatch,
  describeSetting,
  elasticityTable,
  formatAmount,
  formatMoment,
  scoreTable,
  type TextTable,
} from './text.js';
import { instancesChart, loadChart, unservedChart } from './time-charts.js';

const STYLE = `
:root { color-scheme: light dark; --page: #fff; --ink: #1b2430; --soft: #5b6675; --rule: #e3e7ec; --card: #f4f6f9;
  --policy: #1668c7; --hpa: #d9770b; --fixed: #8a56c2; --least: #3a9e7e; --load: #8b96a5; --unserved: #d1342f }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161c; --ink: #e4e9f0; --soft: #98a3b3; --rule: #29313c; --card: #1b212a;
    --policy: #5aa9ff; --hpa: #f5a33c; --fixed: #b992e8; --least: #4cbf9b; --load: #7d8999; --unserved: #ff6b64 }
}
body { margin: 0 auto; padding: 32px 20px; max-width: 960px; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif }
h1 { margin: 0; font-size: 26px; overflow-wrap: anywhere } h2 { margin: 36px 0 2px; font-size: 18px }
p { margin: 4px 0; overflow-wrap: anywhere } .note, .legend, th, dt { color: var(--soft); font-size: 13px }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 12px; margin: 20px 0 14px }
dl div { padding: 12px 16px; border-radius: 8px; background: var(--card) } dd { margin: 0; font-size: 26px; font-weight: 600 }
.wide { overflow: auto; max-height: 480px } svg { display: block; overflow: visible }
.warning { margin: 12px 0; padding: 8px 12px; border-left: 3px solid var(--hpa); background: var(--card) }
table { width: 100%; margin-top: 10px; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 6px 10px; border-bottom: 1px solid var(--rule); text-align: right; white-space: nowrap; vertical-align: top }
th { font-weight: 500 } tr > :first-child, .actions tr > * { text-align: left }
.scores tbody tr:first-child { color: var(--policy); font-weight: 600 }
.actions { font-size: 13px } .actions td:last-child { width: 100%; white-space: normal; overflow-wrap: anywhere }
.legend { display: flex; flex-wrap: wrap; gap: 2px 18px; justify-content: end }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 6px; border-radius: 5px; background: currentColor }
.policy { color: var(--policy) } .hpa { color: var(--hpa) } .fixed { color: var(--fixed) }
.clairvoyant { color: var(--least) } .load { color: var(--load) } .unserved { color: var(--unserved) }
text { fill: var(--soft); font-size: 12px } .grid { stroke: var(--rule) } circle { fill: currentColor; stroke: var(--page) }
.line { fill: none; stroke: currentColor; stroke-width: 1.3; stroke-linejoin: round } .line.fixed, .gap { stroke-dasharray: 5 4 }
.area { fill: currentColor; fill-opacity: .45 } .area.unserved { fill-opacity: 1 }
.band { fill: currentColor; fill-opacity: .35; stroke: currentColor; stroke-linejoin: round }
.skipped { fill: var(--page); fill-opacity: .6 }
@media (max-width: 760px) {
  .wide { max-height: none } thead { display: none } td { padding: 0; border: 0; text-align: left; white-space: normal }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(96px, 1fr)); gap: 4px 8px; padding: 10px 0;
    border-bottom: 1px solid var(--rule) }
  .scores td:first-child, .actions td:last-child { grid-column: 1 / -1 } .scores td:first-child { font-weight: 600 }
  .scores td::before { content: attr(data-heading); display: block; color: var(--soft); font-size: 12px; font-weight: 400 }
  .actions tr { grid-template-columns: 1fr auto } .legend { justify-content: start }
  svg { margin-left: 14px } text { font-size: 18px }
}
@media (max-width: 500px) {
  svg { margin: 6px 6px 10px 18px } text { font-size: 30px } .across { transform: translateY(14px) } text:not(.even) { display: none }
  .line { stroke-width: 2.4 } circle { stroke: currentColor; stroke-width: 6 }
}`;

export function table(style: string, { headings, rows }: TextTable): string {
  const head = headings.map((heading) => `<th>${escapeHtml(heading)}</th>`).join('');
  // A narrow screen shows each row as a block, with each cell under its heading.
  const cell = (text: string, column: number): string =>
    `<td data-heading="${escapeHtml(headings[column] ?? '')}">${escapeHtml(text)}</td>`;
  const body = rows.map((cells) => `<tr>${cells.map(cell).join('')}</tr>`).join('\n');
  return `<div class="wide"><table class="${style}"><thead><tr>${head}</tr></thead><tbody>${body}</tbody></table></div>`;
}

export function section(heading: string, note: string, body: string): string {
  return `<h2>${heading}</h2><p class="note">${note}</p>${body}`;
}

export function actionsSection(actions: Backtest['actions'], all: number): string {
  if (actions.length === 0) return section('Actions', 'The count never changed.', '');
  const rows = actions.map(({ time, from, to, reasons }) => [
    formatMoment(time),
    `${from} → ${to}`,
    reasons.map(({ message }) => message).join('. '),
  ]);
  const note = all > actions.length ? `The first ${actions.length} of ${all}.` : 'Each change of the count.';
  return section('Actions', note, table('actions', { headings: ['Time (UTC)', 'Count', 'Why'], rows }));
}

/** One page, which runs no script and asks for nothing from elsewhere. */
export function pageOf(
  { deployment, node, warnings }: BacktestRun,
  setting: string,
  figures: Record<string, string | number>,
  parts: string[],
): string {
  const title = escapeHtml(`Backtest of ${deployment}/${node}`);
  const cards = Object.entries(figures).map(([name, figure]) => `<div><dt>${name}</dt><dd>${figure}</dd></div>`);
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title><style>${STYLE}</style></head><body>
<h1>${title}</h1><p class="note">${escapeHtml(setting)}</p>
<dl>${cards.join('')}</dl>
${[...warnings.map((text) => `<p class="warning">${escapeHtml(text)}</p>`), ...parts].join('\n')}
</body></html>
`;
}

export function reportPage(result: Backtest): string {
  const { summary } = result;
  const { policy, hpa_at_same_unserved: match } = summary;
  const figures = {
    'Instance-hours': formatAmount(policy.instance_hours),
    'Load unserved': formatShare(policy.unserved),
    Actions: policy.actions,
    'Cost against the HPA': match.cost_ratio === null ? '–' : `${match.cost_ratio.toFixed(2)}×`,
  };
  return pageOf(summary, describeSetting(summary), figures, [
    `<p>${escapeHtml(describeMatch(summary))}</p>`,
    table('scores', scoreTable(summary)),
    ...summary.over_budget.map(({ message }) => `<p class="warning">${escapeHtml(message)}.</p>`),
    `<p class="note">${escapeHtml(summary.assumptions.map((text) => `${text}.`).join(' '))}</p>`,
    section(
      'Load and capacity',
      'Where ticks share a column, it shows their highest load and their range of capacity.',
      loadChart(result),
    ),
    section('Unserved load', 'The worst tick of each column.', unservedChart(result)),
    section('Instances', 'Booting ones included.', instancesChart(result)),
    section(
      'Cost against unserved load',
      'Instance-hours upward, and the share of load unserved across. Lower and further left is better.',
      costChart(summary),
    ),
    section(
      'Elasticity',
      'The SPEC scores. Missing and spare are instances on average; jitter below 0 means that supply moves less than demand.',
      table('scores', elasticityTable(summary)),
    ),
    actionsSection(result.actions, policy.actions),
  ]);
}
