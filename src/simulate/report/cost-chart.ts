import { formatShare } from '../../util/text.js';
import type { BacktestSummary } from '../backtest.js';
import type { Scores } from '../scores.js';
import { type Axis, amountAxis, frame, LEFT, legend, RIGHT, scale, TOP } from './plot.js';
import { formatAmount, namesOf } from './text.js';

const BOTTOM = 300;

type Outcome = Pick<Scores, 'instance_hours' | 'unserved'>;

/** By powers of ten, with a place of its own at the left for none. */
function shareAxis(shares: number[]): Axis {
  const powers = shares.filter((share) => share > 0).map(Math.log10);
  const lowest = Math.max(-7, Math.floor(Math.min(-3, ...powers)));
  const highest = Math.ceil(Math.max(-2, ...powers));
  const along = scale(lowest - 1, highest, LEFT + 24, RIGHT);
  const marks = Array.from({ length: highest - lowest + 1 }, (_, step) => 10 ** (lowest + step));
  return {
    place: (share) => along(share > 0 ? Math.max(lowest, Math.log10(share)) : lowest - 1),
    marks: [[0, 'none'], ...marks.map((share): [number, string] => [share, formatShare(share)])],
  };
}

export function costChart(summary: BacktestSummary): string {
  const { policy, baselines, hpa_sweep: sweep, hpa_at_same_unserved: match } = summary;
  const named = { ...baselines, policy };
  const names = namesOf(summary);
  // The HPA's lowest targets cost many times more than the rest, and would flatten them.
  const top = 1.3 * Math.max(...[match, ...Object.values(named)].map((each) => each.instance_hours));
  const y = amountAxis(top, BOTTOM);
  const x = shareAxis([...sweep, ...Object.values(named)].map(({ unserved }) => unserved));
  const at = ({ unserved, instance_hours }: Outcome): [number, number] => [x.place(unserved), y.place(instance_hours)];
  const dot = (style: string, radius: number, name: string, outcome: Outcome): string => {
    const [left, down] = at(outcome);
    const title = `${name}: ${formatAmount(outcome.instance_hours)} instance-hours, ${formatShare(outcome.unserved)} unserved`;
    return `<circle class="${style}" cx="${left}" cy="${down}" r="${radius}"><title>${title}</title></circle>`;
  };
  const shown = sweep.filter((run) => at(run)[1] >= TOP);
  let labelled = [Number.NEGATIVE_INFINITY, 0] as [number, number];
  const labels = shown.map((run) => {
    const [left, down] = at(run);
    if (Math.abs(left - labelled[0]) < 44 && Math.abs(down - labelled[1]) < 18) return '';
    labelled = [left, down];
    return `<text x="${left + 6}" y="${down - 7}">${run.target}%</text>`;
  });
  const keys = Object.keys(named) as (keyof typeof named)[];
  const drawing = [
    `<clipPath id="plot"><path d="M0 ${TOP}H${RIGHT}V${BOTTOM}H0Z"/></clipPath>`,
    `<path class="line hpa" clip-path="url(#plot)" d="M${sweep.map(at).join('L')}"/>`,
    `<path class="line policy gap" d="M${at(policy)}V${y.place(match.instance_hours)}"/>`,
    ...shown.map((run) => dot('hpa', 3.5, `HPA at ${run.target}%`, run)),
    ...labels,
    ...keys.map((key) => dot(key, 7, names[key], named[key])),
  ];
  const entries = keys.map((key): [string, string] => [key, key === 'hpa' ? 'HPA, by its target' : names[key]]);
  return legend(entries) + frame('Instance-hours against the share of load unserved', BOTTOM, x, y, drawing);
}
