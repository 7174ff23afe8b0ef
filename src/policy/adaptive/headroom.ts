import type { OverBudget } from '../../model/observation.js';
import { type Ledger, MULTIPLES, type Way } from './ledger.js';
import type { AdaptiveRole } from './sizing.js';

/*
 * Each way of measuring the spread offers the least multiple that would have kept the budget, unless the last part of
 * that costs more than the price allows. The best offers are blended.
 */

/** The worst stretch may never come again, so it counts for this much. A spike that recurs is counted in the others. */
const ONE_OFF_WEIGHT = 0.1;
/** A way that costs 5% more than the best counts for 1/e as much. */
const TEMPERATURE = 0.05;
/** Where the budget takes under this share more, the blend is what falls short, and not the price. */
const LEAST_EXTRA = 0.05;
/** At exactly the price that it takes, an offer is only as good as the ones that miss the budget. */
const PRICE_MARGIN = 1.25;

/** What one multiple of a spread would have come to, over the ledger's past. */
interface Offer {
  multiple: number;
  capacity: number;
  unserved: number;
  /** The part of `unserved` that is likely to come again. */
  recurring: number;
}

export interface Plan {
  /** What to multiply each spread by, for their sum to be the headroom. */
  multiples: number[];
  /** Set where the price stops it short of the budget. What really went unserved may still be within that. */
  overBudget: OverBudget | undefined;
}

/** @param place Among the multiples. It may lie between two. */
function offerAt({ forecast }: Ledger, way: Way, place: number): Offer {
  const [below, above] = [Math.floor(place), Math.ceil(place)];
  const read = (values: readonly number[]): number =>
    (values[below] as number) + ((values[above] as number) - (values[below] as number)) * (place - below);
  const multiple = read(MULTIPLES);
  const unserved = read(way.unserved);
  const recurring = unserved - (1 - ONE_OFF_WEIGHT) * read(way.worstStretch);
  return { multiple, capacity: forecast + multiple * way.spread, unserved, recurring };
}

/** The least place that would have kept the budget, if any would. */
function placeWithin({ unserved }: Way, allowed: number): number | undefined {
  const place = unserved.findIndex((amount) => amount <= allowed);
  if (place <= 0) return place === 0 ? 0 : undefined;
  const [over, under] = [unserved[place - 1] as number, unserved[place] as number];
  return place - (allowed - under) / (over - under);
}

/** The place up to `most` where more capacity stops being worth its price in the load that it serves. */
function placeWorth({ spread, unserved, worstStretch }: Way, price: number, most: number): number {
  let best = 0;
  let least = Number.POSITIVE_INFINITY;
  for (let place = 0; place <= Math.ceil(most); place++) {
    const recurring = (unserved[place] as number) - (1 - ONE_OFF_WEIGHT) * (worstStretch[place] as number);
    const loss = ((MULTIPLES[place] as number) * spread) / price + recurring;
    if (loss < least) [best, least] = [place, loss];
  }
  return Math.min(best, most);
}

function votesFor(costs: readonly number[]): number[] {
  const least = Math.min(...costs);
  const votes = costs.map((cost) => (least > 0 ? (least / cost) ** (1 / TEMPERATURE) : 1));
  const total = votes.reduce((sum, vote) => sum + vote);
  return votes.map((vote) => vote / total);
}

/** The price at which no smaller multiple is a better buy than the one at `place`. */
function priceOf(ledger: Ledger, way: Way, place: number): number {
  const wanted = offerAt(ledger, way, Math.ceil(place));
  let price = 0;
  for (let lower = 0; lower < place; lower++) {
    const { capacity, recurring } = offerAt(ledger, way, lower);
    if (capacity < wanted.capacity)
      price = Math.max(price, (wanted.capacity - capacity) / Math.max(0, recurring - wanted.recurring));
  }
  return price;
}

/** What the cheapest way to keep the budget would take beyond `held`. Undefined where that is next to nothing. */
function overBudgetOf(ledger: Ledger, held: number, { budget, price, capacity }: AdaptiveRole): OverBudget | undefined {
  const [cheapest] = ledger.ways
    .flatMap((way) => {
      const place = placeWithin(way, budget * ledger.load);
      return place === undefined ? [] : { way, place, extra: offerAt(ledger, way, place).capacity - held };
    })
    .sort((a, b) => a.extra - b.extra);
  const facts = { budget, unserved: ledger.missed / ledger.load, max_price: price };
  if (!cheapest) return { ...facts, extra_instances: null, extra_cost: null, price_needed: null };
  const { way, place, extra } = cheapest;
  if (extra < LEAST_EXTRA * held) return undefined;
  const needed = priceOf(ledger, way, place) * PRICE_MARGIN;
  return {
    ...facts,
    extra_instances: extra / ledger.steps / capacity,
    extra_cost: extra / held,
    price_needed: needed > price && Number.isFinite(needed) ? needed : null,
  };
}

export function planHeadroom(ledger: Ledger, role: AdaptiveRole): Plan {
  const { budget, price } = role;
  const allowed = budget * ledger.load;
  const costs: number[] = [];
  const offers = ledger.ways.map((way) => {
    const within = placeWithin(way, allowed);
    const place = placeWorth(way, price, within ?? MULTIPLES.length - 1);
    const offer = offerAt(ledger, way, place);
    // However high the price, offers that keep the budget must still be told apart by their capacity.
    costs.push(offer.capacity + offer.recurring * (place === within ? Math.min(price, 1 / budget) : price));
    return offer;
  });
  const votes = votesFor(costs);
  const blended = (key: keyof Offer): number =>
    offers.reduce((sum, offer, index) => sum + offer[key] * (votes[index] as number), 0);
  const held = blended('capacity');
  return {
    multiples: offers.map(({ multiple }, index) => multiple * (votes[index] as number)),
    overBudget: blended('unserved') > allowed && held > 0 ? overBudgetOf(ledger, held, role) : undefined,
  };
}
