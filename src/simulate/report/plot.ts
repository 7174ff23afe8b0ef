const WIDTH = 960;
export const LEFT = 56;
export const RIGHT = WIDTH - 24;
export const TOP = 12;

export interface Axis {
  /** From a value to its place in the drawing. */
  place(value: number): number;
  marks: [value: number, label: string][];
}

const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function scale(low: number, high: number, from: number, to: number): Axis['place'] {
  return (value) => Number((from + ((value - low) / (high - low || 1)) * (to - from)).toFixed(1));
}

/** Upward from 0, in round steps of at least `least`. */
export function amountAxis(highest: number, bottom: number, least = 0): Axis {
  const rough = Math.max(least, (highest || 1) / 5);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const steps = Math.ceil((highest || 1) / step);
  return {
    place: scale(0, steps * step, bottom, TOP),
    marks: Array.from({ length: steps + 1 }, (_, index) => [index * step, compact.format(index * step)]),
  };
}

/** A phone has room for only every other label. */
function parity(index: number): string {
  return index % 2 === 0 ? 'even' : 'odd';
}

export function frame(label: string, bottom: number, x: Axis, y: Axis, drawing: string[]): string {
  const across = y.marks.map(([value, text], index) => {
    const at = y.place(value);
    return `<path class="grid" d="M${LEFT} ${at}H${RIGHT}"/><text class="${parity(index)}" x="${LEFT - 8}" y="${at + 4}" text-anchor="end">${text}</text>`;
  });
  const down = x.marks.map(([value, text], index) => {
    const at = x.place(value);
    return `<path class="grid" d="M${at} ${TOP}V${bottom + 4}"/><text class="across ${parity(index)}" x="${at}" y="${bottom + 19}" text-anchor="middle">${text}</text>`;
  });
  return `<svg viewBox="0 0 ${WIDTH} ${bottom + 26}" role="img" aria-label="${escapeHtml(label)}">${[...across, ...down, ...drawing].join('')}</svg>`;
}

/** `entries` are a style's class and its name. */
export function legend(entries: [string, string][]): string {
  const items = entries.map(([style, name]) => `<span><i class="${style}"></i>${escapeHtml(name)}</span>`);
  return `<p class="legend">${items.join('')}</p>`;
}
