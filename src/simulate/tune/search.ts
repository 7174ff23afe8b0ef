/** One setting's possible values, as rungs 0 to `size - 1`. */
export interface Axis {
  size: number;
  start: number;
  /** A threshold or target: a higher rung costs less, and leaves more unserved. */
  level: boolean;
}

/** A rung on each axis. */
export type Point = readonly number[];

export interface Outcome {
  cost: number;
  unserved: number;
}

export interface Search {
  axes: readonly Axis[];
  /** Undefined where the point makes no valid document, which costs no run. */
  measure(point: Point): Outcome | undefined;
  budget: number;
  runs: number;
  seed: number;
}

interface Trial extends Outcome {
  point: Point;
}

/** Rungs of a level, which are about 6% apart. */
const FIRST_LEVEL_STRIDE = 4;
const RANDOM_SHARE = 0.12;
/** The share of cost that it takes to divide the unserved load by e, until two runs have measured it. */
const USUAL_PRICE = 0.1;

/** Mulberry32. */
function randomFrom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/**
 * The cheapest point lies on the edge of the budget, where a change of any one setting either costs more or misses
 * the budget. So other settings are judged by what they would cost once the levels were moved back to the edge, and
 * the levels are moved there after each round.
 */
class Searcher {
  private readonly trials = new Map<string, Trial | undefined>();
  private runs = 0;
  private price = USUAL_PRICE;
  private readonly random: () => number;

  constructor(private readonly search: Search) {
    this.random = randomFrom(search.seed);
  }

  run(): void {
    const { axes, runs } = this.search;
    let current = this.fitLevels(this.attempt(axes.map(({ start }) => start)) as Trial, FIRST_LEVEL_STRIDE);
    const first = current;
    for (let tries = 0; tries < runs * RANDOM_SHARE; tries++) current = this.better(current, this.scatter(first, 1));
    // A small space can be used up before the runs are.
    for (let round = 0, idle = 0; this.runs < runs && idle < 20; round++) {
      const before = this.runs;
      const fitted = this.fitLevels(current, 1);
      current = this.sweep(fitted, round === 0 ? 3 : round === 1 ? 2 : 1);
      if (this.runs === before) current = this.scatter(this.best(), 0.4) ?? current;
      idle = this.runs === before ? idle + 1 : 0;
    }
  }

  /** The cheapest within the budget, or else the one that leaves least unserved. The earlier wins a tie. */
  best(): Trial {
    const over = ({ unserved }: Trial): number => Math.max(unserved, this.search.budget);
    const trials = [...this.trials.values()].filter((trial) => trial !== undefined);
    return trials.reduce((best, trial) => ((over(trial) - over(best) || trial.cost - best.cost) < 0 ? trial : best));
  }

  private attempt(wanted: Point): Trial | undefined {
    const point = this.search.axes.map(({ size }, axis) => Math.max(0, Math.min(size - 1, wanted[axis] as number)));
    const key = point.join();
    if (!this.trials.has(key) && this.runs < this.search.runs) {
      const outcome = this.search.measure(point);
      if (outcome) this.runs++;
      this.trials.set(key, outcome && { ...outcome, point });
    }
    return this.trials.get(key);
  }

  /** The log of the cost at the edge of the budget. Far from the edge that is a guess, so it errs on the high side. */
  private merit({ cost, unserved }: Trial): number {
    const excess = Math.max(-1.5, Math.log(unserved / this.search.budget));
    return Math.log(cost + 1e-9) + this.price * (excess + Math.max(0, excess - 1));
  }

  private better(current: Trial, other: Trial | undefined): Trial {
    return other && this.merit(other) < this.merit(current) - 1e-4 ? other : current;
  }

  /** Draws a share of the settings afresh, other than the levels. */
  private scatter({ point }: Trial, share: number): Trial | undefined {
    const draw = ({ size, level }: Axis, axis: number): number =>
      level || this.random() >= share ? (point[axis] as number) : Math.floor(this.random() * size);
    return this.attempt(this.search.axes.map(draw));
  }

  /** Tries each setting both ways, and goes on while that helps. The last runs are left for `fitLevels`. */
  private sweep(from: Trial, stride: number): Trial {
    const { axes, runs } = this.search;
    const levels = axes.filter(({ level }) => level).length;
    const order = axes
      .flatMap(({ level }, axis) => (level && levels === 1 ? [] : { axis, place: this.random() }))
      .sort((a, b) => a.place - b.place);
    const limit = this.runs < runs - 3 ? runs - 3 : runs;
    let current = from;
    for (const { axis } of order) {
      const before = current;
      const sign = this.random() < 0.5 ? 1 : -1;
      for (const move of [sign * stride, -sign * stride]) {
        for (let last: Trial | undefined; last !== current && this.runs < limit; ) {
          last = current;
          const moved = current.point.with(axis, (current.point[axis] as number) + move);
          current = this.better(current, this.attempt(moved));
        }
        if (current !== before) break;
      }
    }
    return current;
  }

  /** Moves all levels together to the highest rung within the budget: by doubling strides, and then by halving. */
  private fitLevels(from: Trial, firstStride: number): Trial {
    const { axes, budget } = this.search;
    const shifted = (by: number): Trial | undefined =>
      this.attempt(from.point.map((rung, axis) => (axes[axis]?.level ? rung + by : rung)));
    const meets = (trial: Trial): boolean => trial.unserved <= budget;
    const direction = meets(from) ? 1 : -1;
    let near = { by: 0, trial: from };
    let far: typeof near | undefined;
    for (let stride = firstStride; !far || Math.abs(far.by - near.by) > 1; stride *= 2) {
      const by: number = far ? Math.trunc((near.by + far.by) / 2) : near.by + direction * stride;
      const trial = shifted(by);
      if (!trial || (!far && trial === near.trial)) break;
      if (meets(trial) === meets(from)) near = { by, trial };
      else far = { by, trial };
    }
    // Where no level reaches the budget, the lowest one has only wasted capacity, and hides what the other settings do.
    if (!far) return meets(from) ? near.trial : this.better(from, near.trial);
    const [within, beyond] = meets(from) ? [near.trial, far.trial] : [far.trial, near.trial];
    const price = Math.log(within.cost / beyond.cost) / Math.log(beyond.unserved / within.unserved);
    if (price > 0) this.price = (this.price + Math.min(price, 0.5)) / 2;
    return within;
  }
}

/** The starting point is measured first, so the result is never worse than it. */
export function search(options: Search): Point {
  const searcher = new Searcher(options);
  searcher.run();
  return searcher.best().point;
}
