import type uPlot from 'uplot';
import type { Span } from './span.js';

/** Less than this many pixels is a click, or a tap. */
const LEAST_DRAG = 8;

/** Lets a mouse, a pen or a finger choose a span. uPlot's own selection knows only the mouse. */
export function selectByDragging(plot: uPlot, onSelect: (span: Span) => void): void {
  const { over } = plot;
  let start: number | undefined;
  const positionOf = ({ clientX }: PointerEvent): number =>
    Math.min(over.clientWidth, Math.max(0, clientX - over.getBoundingClientRect().left));
  const shade = (left: number, width: number): void =>
    plot.setSelect({ left, width, top: 0, height: over.clientHeight }, false);
  const end = (): void => {
    start = undefined;
    shade(0, 0);
  };
  over.addEventListener('pointerdown', (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    start = positionOf(event);
    over.setPointerCapture(event.pointerId);
    plot.setCursor({ left: start, top: 0 });
  });
  over.addEventListener('pointermove', (event) => {
    if (start === undefined || !event.isPrimary) return;
    shade(Math.min(start, positionOf(event)), Math.abs(positionOf(event) - start));
  });
  over.addEventListener('pointerup', (event) => {
    if (start === undefined || !event.isPrimary) return;
    const [left, right] = [Math.min(start, positionOf(event)), Math.max(start, positionOf(event))];
    end();
    if (right - left >= LEAST_DRAG) onSelect({ from: plot.posToVal(left, 'x'), to: plot.posToVal(right, 'x') });
  });
  // The browser takes a finger that goes up or down, to scroll the page.
  over.addEventListener('pointercancel', end);
}
