import { type Errors, newErrors, WAYS } from './errors.js';
import { type Ledger, newLedger, newWay, type Way } from './ledger.js';
import { DAY, newPatterns, type Pattern, zeros } from './patterns.js';
import { newRegression, type Regression } from './regression.js';

/** In steps: from half a minute to a day. Their differences are the trend. */
export const AVERAGE_SPANS = [2, 4, 12, 40, 160, 960, DAY];

/** All that an adaptive policy has learned. It is stored as JSON, and its size is fixed. */
export interface Model {
  format: 2;
  /** The metric and statistic that it was learned from. */
  source: string;
  steps: number;
  /** How many of them were read from history. */
  recalled: number;
  /** The last step learned, counted from the epoch. */
  step: number;
  /** Its patterns go by this zone's clocks, set ahead by `shift` steps. */
  zone: string;
  shift: number;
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
    format: 2,
    source,
    steps: 0,
    recalled: 0,
    step: 0,
    zone: 'UTC',
    shift: 0,
    peak: 0,
    averages: zeros(AVERAGE_SPANS.length),
    patterns,
    regression: newRegression(AVERAGE_SPANS.length + 2 * patterns.length),
    errors: newErrors(),
    ledger: newLedger(WAYS),
  };
}

/** Format 1 lacks some of the keys at each level. */
export type StoredModel = Model | (Omit<Model, 'format'> & { format: 1 });

/** The steps over which the ledger of format 1 faded. */
const FIRST_MEMORY = 5 * DAY;
/** For each way, the one of format 1 whose ledger it starts from: itself, or for a new way the one most like it. */
const FIRST_WAYS = [1, 1, 1, 3, 1];

export function upgraded(stored: StoredModel): Model {
  if (stored.format !== 1) return stored;
  const blank = newModel(stored.source);
  const { seen, lately, hourly, daily, byTimeOfDay } = stored.errors;
  const ways = FIRST_WAYS.map((index) => ({ ...newWay(), ...structuredClone(stored.ledger.ways[index] as Way) }));
  return {
    ...blank,
    ...stored,
    format: 2,
    errors: { ...blank.errors, seen, lately, hourly, daily, byTimeOfDay },
    ledger: { ...blank.ledger, ...stored.ledger, steps: FIRST_MEMORY * (1 - Math.exp(-seen / FIRST_MEMORY)), ways },
  };
}
