import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type uPlot from 'uplot';
import { figure, momentOf } from '../format.js';
import { type Line, STROKES, valueAt } from './lines.js';
import { createPlot, type Drawing, dataOf } from './plot.js';

interface ChartProps extends Drawing {
  title: string;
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

export function Chart({ title, children, ...drawing }: ChartProps): VNode {
  const { lines, span, marks, counts } = drawing;
  const area = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const current = useRef(drawing);
  current.current = drawing;
  const [cursor, setCursor] = useState<number | undefined>(undefined);

  useLayoutEffect(() => {
    const element = area.current as HTMLElement;
    const made = createPlot(element, () => current.current, setCursor);
    plot.current = made;
    const resizing = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: element.clientHeight }),
    );
    resizing.observe(element);
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    scheme.onchange = () => made.redraw();
    return () => {
      scheme.onchange = null;
      resizing.disconnect();
      made.destroy();
    };
  }, [lines.map(({ stroke }) => stroke).join()]);
  useLayoutEffect(() => plot.current?.setData(dataOf(drawing)), [lines, marks, drawing.cooldowns]);

  const step = (span.to - span.from) / STEPS;
  const time = Math.round(Math.min(span.to, cursor ?? span.to));
  const moveTo = (next: number | undefined): void =>
    plot.current?.setCursor({ left: next === undefined ? -10 : plot.current.valToPos(next, 'x'), top: 0 });
  const onKey = (event: KeyboardEvent): void => {
    const next = { ArrowLeft: time - step, ArrowRight: time + step, Home: span.from, End: span.to }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    moveTo(Math.min(span.to, Math.max(span.from, next)));
  };
  const distance = (at: number): number => Math.abs(at - time);
  const [mark] =
    cursor === undefined || !counts
      ? []
      : marks.filter((each) => distance(each.time) <= step).sort((a, b) => distance(a.time) - distance(b.time));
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
      {cooldowns && (
        <span>
          <b class="cooldown" /> cooldown
        </span>
      )}
      <span>A break in a line means no data</span>
    </p>
  );
}
