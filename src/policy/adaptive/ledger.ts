import { DAY, HOUR, zeros } from './patterns.js';

/*
 * Headroom is a multiple of a spread, and there are several ways to measure the spread. For each way and each multiple,
 * the ledger keeps the load that it would have left unserved, and how much of that fell in its one worst stretch.
 */

export const MULTIPLES = Array.from({ length: 44 }, (_, index) => 0.125 * 1.19 ** index);
/** The ledger's past fades over this many steps. */
const MEMORY = 10 * DAY;
const LATELY = 1.5 * DAY;
/** Load that goes unserved within about this many steps is one stretch, so a spike and its aftershocks count once. */
const STRETCH = 6 * HOUR;

export interface Way {
  spread: number;
  /** These three have an entry for each multiple. */
  unserved: number[];
  latestStretch: number[];
  worstStretch: number[];
}

/** All of its figures are fading sums over steps. */
export interface Ledger {
  steps: number;
  load: number;
  forecast: number;
  /** The load that passed all that was to be held for it. */
  missed: number;
  /** Over a shorter past, which shows whether it still misses. */
  lately: { load: number; missed: number };
  ways: Way[];
}

export function newWay(): Way {
  const { length } = MULTIPLES;
  return { spread: 0, unserved: zeros(length), latestStretch: zeros(length), worstStretch: zeros(length) };
}

export function newLedger(ways: number): Ledger {
  return {
    steps: 0,
    load: 0,
    forecast: 0,
    missed: 0,
    lately: { load: 0, missed: 0 },
    ways: Array.from({ length: ways }, newWay),
  };
}

/** What there was for a load, a boot time before it came. */
export interface Provision {
  /** The load at that time. Never less than this is held. */
  load: number;
  /** The forecast, as it was held. */
  held: number;
  spreads: readonly number[];
  /** With headroom, in whole instances. */
  capacity: number;
}

export function enter(ledger: Ledger, load: number, provision: Provision): void {
  const { held: forecast, spreads, capacity } = provision;
  ledger.steps++;
  ledger.load += load;
  ledger.forecast += forecast;
  const missed = Math.max(0, load - capacity);
  ledger.missed += missed;
  ledger.lately.load += load;
  ledger.lately.missed += missed;
  for (let index = 0; index < spreads.length; index++) {
    const way = ledger.ways[index] as Way;
    const spread = spreads[index] as number;
    way.spread += spread;
    for (let place = 0; place < MULTIPLES.length; place++) {
      const unserved = load - Math.max(provision.load, forecast + (MULTIPLES[place] as number) * spread);
      if (unserved <= 0) break;
      way.unserved[place] = (way.unserved[place] as number) + unserved;
      way.latestStretch[place] = (way.latestStretch[place] as number) + unserved;
    }
  }
}

export function fade(ledger: Ledger, steps: number): void {
  const kept = Math.exp(-steps / MEMORY);
  const keptLately = Math.exp(-steps / LATELY);
  const keptOfStretch = Math.exp(-steps / STRETCH);
  ledger.steps *= kept;
  ledger.load *= kept;
  ledger.forecast *= kept;
  ledger.missed *= kept;
  ledger.lately.load *= keptLately;
  ledger.lately.missed *= keptLately;
  for (const way of ledger.ways) {
    const { unserved, latestStretch, worstStretch } = way;
    way.spread *= kept;
    for (let place = 0; place < MULTIPLES.length; place++) {
      const latest = latestStretch[place] as number;
      unserved[place] = (unserved[place] as number) * kept;
      worstStretch[place] = Math.max(worstStretch[place] as number, latest) * kept;
      latestStretch[place] = latest * keptOfStretch;
    }
  }
}
