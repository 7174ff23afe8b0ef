import type { VNode } from 'preact';
import { momentOf, zoneOf } from '../format.js';
import { type Span, zoomed } from './span.js';

interface ZoomProps {
  /** Undefined while nothing is chosen. */
  span: Span | undefined;
  /** Undefined asks for the range that there was before any zoom. */
  onZoom(span: Span | undefined): void;
}

/** Says what is chosen, and leads back out. */
export function ZoomTools({ span, onZoom }: ZoomProps): VNode | null {
  if (!span) return null;
  return (
    <div class="zoom">
      <span role="status">
        {momentOf(span.from)} to {momentOf(span.to)} {zoneOf(span.to)}
      </span>
      <button type="button" onClick={() => onZoom(zoomed(span, 2))}>
        Zoom out
      </button>
      <button type="button" onClick={() => onZoom(undefined)}>
        Reset zoom
      </button>
    </div>
  );
}
