import { type Errors, newErrors, WAYS } from './errors.js';
import { type Ledger, newLedger } from './headroom.js';
import { DAY, newPatterns, type Pattern, zeros } from './patterns.js';
import { newRegression, type Regression } from './regression.js';

/** In steps: from half a minute to a day. Their differences are the trend. */
export const AVERAGE_SPANS = [2, 4, 12, 40, 160, 960, DAY];

/** All that an adaptive policy has learned. It is stored as JSON, and its size is fixed. */
export interface Model {
  format: 1;
  /** The metric and statistic that it was learned from. */
  source: string;
  steps: number;
  /** How many of them were read from history. */
  recalled?: number;
  /** The last step learned, counted from the epoch. */
  step: number;
  /** Seconds. Absent until one has been measured. */
  boot?: number;
  /** The highest load, fading. */
  peak: number;
  averages: number[];
  patterns: Pattern[];
  regression: Regression;
  errors: Errors;
  ledger: Ledger;
}

export function newModel(source: string): Model {
  const patterns = newPatterns();
  return {
    format: 1,
    source,
    steps: 0,
    step: 0,
    peak: 0,
    averages: zeros(AVERAGE_SPANS.length),
    patterns,
    regression: newRegression(AVERAGE_SPANS.length + 2 * patterns.length),
    errors: newErrors(),
    ledger: newLedger(WAYS),
  };
}
