import type { Span } from './span.js';

/** Epoch seconds, and a value or null for no data. */
export type Reading = [time: number, value: number | null];

/** `colour` names a variable of the style sheet. Lines of one chart differ in their dashes too. */
export const STROKES = {
  value: { colour: '--line', width: 1.75, dash: [] },
  count: { colour: '--count', width: 1.75, dash: [] },
  capacity: { colour: '--count', width: 1.5, dash: [6, 2] },
  shadow: { colour: '--line', width: 2, dash: [5, 3] },
  recorded: { colour: '--muted', width: 1.25, dash: [2, 2] },
  high: { colour: '--high', width: 1.25, dash: [7, 4] },
  low: { colour: '--low', width: 1.25, dash: [8, 3, 2, 3] },
  bound: { colour: '--muted', width: 1, dash: [7, 4] },
  forecast: { colour: '--low', width: 1.25, dash: [2, 2] },
} satisfies Record<string, { colour: string; width: number; dash: number[] }>;

export interface Line {
  label: string;
  stroke: keyof typeof STROKES;
  /** In order of time. */
  readings: Reading[];
  stepped?: boolean;
  filled?: boolean;
}

/** Breaks the line wherever two readings are more than `longest` seconds apart. */
export function withGaps(readings: Reading[], longest: number): Reading[] {
  return readings.flatMap((reading, index): Reading[] => {
    const [before] = readings[index - 1] ?? reading;
    return reading[0] - before > longest ? [[before + 1, null], reading] : [reading];
  });
}

/** A level across the whole chart; none for null. */
export function levelLine(label: string, stroke: Line['stroke'], level: number | null, { from, to }: Span): Line[] {
  return level === null
    ? []
    : [
        {
          label,
          stroke,
          stepped: true,
          readings: [
            [from, level],
            [to, level],
          ],
        },
      ];
}

/** What a line shows at a time. A step holds until the next reading; past the last one, nothing is known. */
export function valueAt({ readings }: Line, time: number): number | null {
  const index = readings.findLastIndex(([at]) => at <= time);
  const reading = readings[index];
  return reading && (index < readings.length - 1 || reading[0] >= time) ? reading[1] : null;
}
