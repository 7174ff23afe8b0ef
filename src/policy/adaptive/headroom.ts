import { DAY, zeros } from './patterns.js';

/*
 * Headroom is a multiple of a spread, and there are several ways to measure the spread. For each way and each multiple,
 * a ledger keeps the load that it would have left unserved. The ways that meet the budget most cheaply are blended.
 */

const MULTIPLES = Array.from({ length: 44 }, (_, index) => 0.125 * 1.19 ** index);
/** The ledger's past fades over this many steps. */
const MEMORY = 5 * DAY;
/** A way that costs 5% more than the best counts for 1/e as much. */
const TEMPERATURE = 0.05;

export interface Ledger {
  load: number;
  forecast: number;
  ways: { spread: number; unserved: number[] }[];
}

export function newLedger(ways: number): Ledger {
  return {
    load: 0,
    forecast: 0,
    ways: Array.from({ length: ways }, () => ({ spread: 0, unserved: zeros(MULTIPLES.length) })),
  };
}

/** Enters the load that came, against the forecast and the spreads that there were for it. */
export function enter(ledger: Ledger, load: number, forecast: number, spreads: readonly number[]): void {
  ledger.load += load;
  ledger.forecast += forecast;
  for (let index = 0; index < spreads.length; index++) {
    const way = ledger.ways[index] as Ledger['ways'][number];
    const spread = spreads[index] as number;
    way.spread += spread;
    for (let place = 0; place < MULTIPLES.length; place++) {
      const unserved = load - forecast - (MULTIPLES[place] as number) * spread;
      if (unserved <= 0) break;
      way.unserved[place] = (way.unserved[place] as number) + unserved;
    }
  }
}

export function fade(ledger: Ledger, steps: number): void {
  const kept = Math.exp(-steps / MEMORY);
  ledger.load *= kept;
  ledger.forecast *= kept;
  for (const way of ledger.ways) {
    way.spread *= kept;
    for (let place = 0; place < MULTIPLES.length; place++) way.unserved[place] = (way.unserved[place] as number) * kept;
  }
}

function leastMultiple(unserved: readonly number[], allowed: number): number {
  const place = unserved.findIndex((amount) => amount <= allowed);
  if (place <= 0) return MULTIPLES.at(place) as number;
  const [from, to] = [MULTIPLES[place - 1] as number, MULTIPLES[place] as number];
  const [over, under] = [unserved[place - 1] as number, unserved[place] as number];
  return from + ((to - from) * (over - allowed)) / (over - under);
}

/** What to multiply each spread by, for their sum to be the headroom. */
export function blend({ load, forecast, ways }: Ledger, budget: number): number[] {
  const multiples = ways.map(({ unserved }) => leastMultiple(unserved, budget * load));
  const costs = ways.map(({ spread }, index) => forecast + (multiples[index] as number) * spread);
  const least = Math.min(...costs);
  const votes = costs.map((cost) => (least > 0 ? (least / cost) ** (1 / TEMPERATURE) : 1));
  const total = votes.reduce((sum, vote) => sum + vote);
  return votes.map((vote, index) => (vote / total) * (multiples[index] as number));
}
