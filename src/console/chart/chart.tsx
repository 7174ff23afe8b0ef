import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type uPlot from 'uplot';
import { figure, momentOf } from '../format.js';
import { selectByDragging } from './drag.js';
import { type Line, STROKES, valueAt } from './lines.js';
import { type Cluster, clustersOf, type Mark } from './marks.js';
import { CLUSTER_WIDTH, createPlot, type Drawing, dataOf, MARGINS } from './plot.js';
import { type Span, zoomed } from './span.js';

interface ChartProps extends Omit<Drawing, 'clusters'> {
  title: string;
  marks: Mark[];
  /** Undefined asks for the range that there was before any zoom. */
  onZoom(span: Span | undefined): void;
  /** Beside the title. */
  children?: ComponentChildren;
}

/** Arrow keys cross the chart in this many steps, and a mark within one step of the cursor is told. */
const STEPS = 80;

function Swatch({ stroke }: Pick<Line, 'stroke'>): VNode {
  const { colour, dash } = STROKES[stroke];
  return (
    <svg viewBox="0 0 20 4" aria-hidden="true">
      <path d="M0 2h20" stroke={`var(${colour})`} stroke-width="2" stroke-dasharray={dash.join(' ')} />
    </svg>
  );
}

export function Chart({ title, children, marks, onZoom, ...given }: ChartProps): VNode {
  const { lines, span, counts } = given;
  const length = span.to - span.from;
  const [width, setWidth] = useState(1000);
  const clusters = clustersOf(marks, span, (length * CLUSTER_WIDTH) / Math.max(1, width - MARGINS));
  const drawing = { ...given, clusters, onZoom };
  const area = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const current = useRef(drawing);
  current.current = drawing;
  const [cursor, setCursor] = useState<number | undefined>(undefined);

  useLayoutEffect(() => {
    const element = area.current as HTMLElement;
    const made = createPlot(element, () => current.current, setCursor);
    plot.current = made;
    selectByDragging(made, (chosen) => current.current.onZoom(chosen));
    const resizing = new ResizeObserver(() => {
      made.setSize({ width: element.clientWidth, height: element.clientHeight });
      setWidth(element.clientWidth);
    });
    resizing.observe(element);
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    scheme.onchange = () => made.redraw();
    return () => {
      scheme.onchange = null;
      resizing.disconnect();
      made.destroy();
    };
  }, [lines.map(({ stroke }) => stroke).join()]);
  useLayoutEffect(() => plot.current?.setData(dataOf(drawing)), [lines, marks, given.cooldowns, width]);

  const step = length / STEPS;
  const time = Math.round(Math.min(span.to, cursor ?? span.to));
  const moveTo = (next: number | undefined): void =>
    plot.current?.setCursor({ left: next === undefined ? -10 : plot.current.valToPos(next, 'x'), top: 0 });
  const moveWithin = (next: number): void => moveTo(Math.min(span.to, Math.max(span.from, next)));
  const zoomIn = (): void => onZoom(zoomed(span, 1 / 2, cursor));
  const keys: Record<string, (() => void) | undefined> = {
    ArrowLeft: () => moveWithin(time - step),
    ArrowRight: () => moveWithin(time + step),
    Home: () => moveWithin(span.from),
    End: () => moveWithin(span.to),
    PageUp: () => onZoom({ from: span.from - length / 2, to: span.to - length / 2 }),
    PageDown: () => onZoom({ from: span.from + length / 2, to: span.to + length / 2 }),
    '+': zoomIn,
    '=': zoomIn,
    '-': () => onZoom(zoomed(span, 2)),
    '0': () => onZoom(undefined),
  };
  const onKey = (event: KeyboardEvent): void => {
    // With these held, the keys are the browser's own: its zoom, and its Back.
    const act = event.ctrlKey || event.metaKey || event.altKey ? undefined : keys[event.key];
    if (!act) return;
    event.preventDefault();
    act();
  };
  const distance = (cluster: Cluster): number => Math.max(0, cluster.time - time, time - cluster.last);
  const [mark] =
    cursor === undefined || !counts
      ? []
      : clusters.filter((each) => distance(each) <= step).sort((a, b) => distance(a) - distance(b));
  const readings = lines.map((line) => ({ ...line, shown: figure(valueAt(line, time)) }));
  const spoken = [
    momentOf(time),
    ...readings.map(({ label, shown }) => `${label} ${shown}`),
    ...(mark ? [mark.text] : []),
  ].join(', ');

  return (
    <figure class={counts ? 'chart counts' : 'chart'}>
      <figcaption>
        <h3>{title}</h3>
        {children}
        <span class="legend" aria-hidden="true">
          {cursor !== undefined && <time>{momentOf(time)}</time>}
          {readings.map(({ label, stroke, shown }) => (
            <span key={label}>
              <Swatch stroke={stroke} />
              {label} <b>{shown}</b>
            </span>
          ))}
        </span>
      </figcaption>
      <div
        ref={area}
        class="plot"
        tabIndex={0}
        role="slider"
        aria-label={`Time in the chart of ${title}`}
        aria-valuemin={span.from}
        aria-valuemax={span.to}
        aria-valuenow={time}
        aria-valuetext={spoken}
        aria-keyshortcuts="Plus - 0 PageUp PageDown"
        onKeyDown={onKey}
        onBlur={() => moveTo(undefined)}
      />
      {mark && (
        <p class="mark" aria-hidden="true">
          {momentOf(mark.time)} · {mark.text}
        </p>
      )}
    </figure>
  );
}

export function ChartKey({ cooldowns, shadow }: { cooldowns?: boolean; shadow?: boolean }): VNode {
  return (
    <p class="key">
      <span>
        <b class="out">▲</b> {shadow ? 'shadow would scale out' : 'scale-out'}
      </span>
      <span>
        <b class="in">▼</b> {shadow ? 'shadow would scale in' : 'scale-in'}
      </span>
      <span>
        <b>◆</b> both; a number counts those close together
      </span>
      {cooldowns && (
        <span>
          <b class="cooldown" /> cooldown
        </span>
      )}
      <span>A break in a line means no data</span>
      <span>Drag across a chart to zoom, or press + and − on it</span>
    </p>
  );
}
