import uPlot from 'uplot';
import { clockOf, dayOf, figure } from '../format.js';
import { type Line, STROKES } from './lines.js';
import type { Cluster } from './marks.js';
import type { Span } from './span.js';

export interface Drawing {
  span: Span;
  lines: Line[];
  clusters: Cluster[];
  cooldowns: Span[];
  /** A chart of instances has whole numbers, and carries the actions' arrows. */
  counts?: boolean;
}

/** The pixels that a cluster's sign and number take. */
export const CLUSTER_WIDTH = 30;
/** Those beside the lines, for the axis and the padding. */
export const MARGINS = 68;

const FONT = '11px system-ui, sans-serif';
const WHOLE_STEPS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000];

/** A canvas cannot read the style sheet, so each drawing asks. */
function colour(variable: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(variable);
}

/** uPlot's mode that carries a null across the other lines' times, without which a gap would end at the first of them. */
const EXPAND_NULLS = 2;

export function dataOf({ lines }: Pick<Drawing, 'lines'>): uPlot.AlignedData {
  return uPlot.join(
    lines.map(({ readings }) => [readings.map(([time]) => time), readings.map(([, value]) => value)]),
    lines.map(() => [EXPAND_NULLS, EXPAND_NULLS]),
  );
}

function drawCooldowns(plot: uPlot, { cooldowns, span }: Drawing): void {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.fillStyle = colour('--cooldown');
  for (const { from, to } of cooldowns) {
    const left = plot.valToPos(Math.max(from, span.from), 'x', true);
    const right = plot.valToPos(Math.min(to, span.to), 'x', true);
    if (right > left) ctx.fillRect(left, bbox.top, right - left, bbox.height);
  }
  ctx.restore();
}

const SIGNS = {
  out: { colour: '--high', path: 'M0 -4L4 4H-4z' },
  in: { colour: '--low', path: 'M0 4L4 -4H-4z' },
  both: { colour: '--count', path: 'M0 -5L4.5 0L0 5L-4.5 0z' },
};

function drawMarks(plot: uPlot, { clusters, counts }: Drawing): void {
  const { ctx, bbox } = plot;
  for (const { time, direction, size } of clusters) {
    const x = Math.round(plot.valToPos(time, 'x', true));
    ctx.save();
    ctx.fillStyle = colour('--mark');
    ctx.fillRect(x, bbox.top, devicePixelRatio, bbox.height);
    if (counts) {
      ctx.translate(x, bbox.top);
      ctx.scale(devicePixelRatio, devicePixelRatio);
      ctx.translate(0, -7);
      ctx.fillStyle = colour(SIGNS[direction].colour);
      ctx.fill(new Path2D(SIGNS[direction].path));
      Object.assign(ctx, { font: FONT, textAlign: 'left', textBaseline: 'middle' });
      if (size > 1) ctx.fillText(String(size), 6, 0.5);
    }
    ctx.restore();
  }
}

/** A reading between two gaps has no line to show it, so it gets a dot. */
function isolated({ data, scales }: uPlot, series: number): number[] {
  const isShown = (time = 0): boolean => time >= (scales.x?.min ?? time) && time <= (scales.x?.max ?? time);
  const known = [...(data[series] ?? [])].flatMap((value, index) => (value === undefined ? [] : { value, index }));
  const lacks = (at: number): boolean => (known[at]?.value ?? null) === null;
  return known
    .filter((_, at) => !lacks(at) && lacks(at - 1) && lacks(at + 1))
    .flatMap(({ index }) => (isShown(data[0][index]) ? index : []));
}

function seriesOf({ stroke, stepped, filled }: Line): uPlot.Series {
  const { colour: variable, width, dash } = STROKES[stroke];
  return {
    width,
    stroke: () => colour(variable),
    fill: filled ? () => colour(`${variable}-fill`) : undefined,
    dash: dash.map((length) => length * devicePixelRatio),
    paths: stepped ? uPlot.paths.stepped?.({ align: 1 }) : undefined,
    points: { show: false, size: 4, fill: () => colour(variable), filter: isolated },
  };
}

function timeLabel(time: number, step: number): string {
  const clock = clockOf(time);
  if (step >= 86_400 || clock === '00:00:00') return dayOf(time);
  return step < 60 ? clock : clock.slice(0, 5);
}

/** @param current Gives the newest drawing, whose lines must be of the same kinds as the first's. */
export function createPlot(
  element: HTMLElement,
  current: () => Drawing,
  onCursor: (time: number | undefined) => void,
): uPlot {
  const { lines, counts } = current();
  const axis: uPlot.Axis = {
    font: FONT,
    stroke: () => colour('--muted'),
    grid: { stroke: () => colour('--grid'), width: 1 },
    ticks: { show: false },
  };
  const options: uPlot.Options = {
    width: element.clientWidth,
    height: element.clientHeight,
    padding: [counts ? 16 : 12, 20, 0, 0],
    legend: { show: false },
    // Dragging is drag.ts's, and uPlot must not undo it.
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: false, y: false },
      bind: { mousedown: () => null, dblclick: () => null },
      sync: { key: 'time' },
    },
    scales: {
      x: { range: () => [current().span.from, current().span.to] },
      y: { range: (_plot, least, most) => [Math.min(0, 1.1 * (least ?? 0)), Math.max(0, most ?? 0) * 1.1 || 1] },
    },
    axes: [
      {
        ...axis,
        size: 24,
        space: 54,
        grid: { show: false },
        values: (_plot, times, _axis, _space, step) => times.map((time) => timeLabel(time, step)),
      },
      {
        ...axis,
        size: 48,
        space: counts ? 16 : 26,
        values: (_plot, values) => values.map(figure),
        ...(counts && { incrs: WHOLE_STEPS }),
      },
    ],
    series: [{}, ...lines.map(seriesOf)],
    hooks: {
      drawAxes: [(plot) => drawCooldowns(plot, current()), (plot) => drawMarks(plot, current())],
      setCursor: [
        (plot) => onCursor((plot.cursor.left ?? -1) < 0 ? undefined : plot.posToVal(plot.cursor.left ?? 0, 'x')),
      ],
    },
  };
  return new uPlot(options, dataOf(current()), element);
}
