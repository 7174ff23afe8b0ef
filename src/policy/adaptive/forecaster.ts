import type { Outlook } from '../../model/observation.js';
import { noteError, spreadsOf } from './errors.js';
import { blend, enter, fade } from './headroom.js';
import { AVERAGE_SPANS, type Model } from './model.js';
import { DAY, followPattern, LEARNING_STEP } from './patterns.js';
import { addExample, predict, refine } from './regression.js';
import type { AdaptiveRole } from './sizing.js';

/** A forecast is held for five minutes, since an instance given up in a lull takes a boot to come back. */
const HOLD = 20;
/** An hour: the furthest that it looks ahead. */
const MOST_AHEAD = 240;
/** A silence of up to ten minutes is filled with the load before it. */
const LONGEST_GAP = 40;
const REBLEND = 20;
/** For its first two hours, a forecast change is at most twice the load's distance from its averages of up to ten minutes. */
const YOUNG = 480;
const MOST_GAIN = 2;
const LONGEST_TREND = 40;
/** The least headroom with no history, as a share of the forecast. It fades away over the first day. */
const FIRST_HEADROOM = 0.3;

/** One forecast, kept until its time comes. */
interface Prediction {
  load: number;
  features: number[];
  forecast: number;
  held: number;
  spreads: number[];
}

/**
 * The most that is ever held: 1.3 times the highest load for a smooth one, and several times that for one that is
 * always erratic. Without it, a single jump in a smooth load would be taken for noise of that size.
 */
function ceilingOf({ peak, steps, errors }: Model, mean: number): number {
  const erratic = mean > 0 ? errors.ordinary / mean : 0;
  return peak * (1.3 + 20 * erratic * Math.min(1, steps / DAY));
}

/**
 * Each feature is a difference from the present load. A young regression may have huge weights, and would go on
 * forecasting swings for a load that has long been steady. So it is held to a multiple of the recent trend.
 */
function predictChange({ regression, steps }: Model, features: readonly number[]): number {
  const change = predict(regression, features);
  if (steps >= YOUNG) return change;
  const trends = features.filter((_, index) => (AVERAGE_SPANS[index] ?? 0) <= LONGEST_TREND);
  const most = MOST_GAIN * Math.max(...trends.map(Math.abs));
  return Math.max(-most, Math.min(most, change));
}

/** Learns one load step by step, and says what to hold for it. It only ever sees the past. */
export class Forecaster {
  outlook: Outlook | undefined;
  /** Of consecutive steps, oldest first. */
  private predictions: Prediction[] = [];
  private multiples: number[] | undefined;
  /** The lowest forecast since there was last any load. */
  private lull = Number.POSITIVE_INFINITY;

  constructor(readonly model: Model) {}

  get lastLoad(): number | undefined {
    return this.predictions.at(-1)?.load;
  }

  isDue(now: number): boolean {
    return Math.floor(now / LEARNING_STEP) !== this.model.step || this.predictions.length === 0;
  }

  learn(load: number, role: AdaptiveRole, now: number): void {
    const { model } = this;
    const step = Math.floor(now / LEARNING_STEP);
    if (step - model.step > LONGEST_GAP || step < model.step) this.predictions = [];
    const { lastLoad } = this;
    if (lastLoad === undefined) this.catchUp(load, step - model.step);
    else while (model.step + 1 < step) this.advance(lastLoad, role, model.step + 1);
    this.advance(load, role, step);
  }

  /** After a gap, each average has forgotten as much as it would have anyway. */
  private catchUp(load: number, steps: number): void {
    const { averages } = this.model;
    for (const [index, span] of AVERAGE_SPANS.entries())
      averages[index] = load + ((averages[index] as number) - load) * Math.exp(-Math.max(0, steps) / span);
  }

  private advance(load: number, { boot: guess, budget }: AdaptiveRole, step: number): void {
    const { model, predictions } = this;
    const { averages, errors, ledger } = model;
    const boot = model.boot ?? guess;
    const ahead = Math.min(MOST_AHEAD, Math.ceil(boot / LEARNING_STEP) + 1);
    model.step = step;
    model.steps++;
    model.peak = Math.max(load, model.peak * (1 - 1 / (7 * DAY)));
    const features: number[] = [];
    for (let index = 0; index < averages.length; index++) {
      const before = averages[index] as number;
      averages[index] = before + (load - before) / Math.min(model.steps, AVERAGE_SPANS[index] as number);
      features.push((averages[index] as number) - load);
    }
    for (const pattern of model.patterns) followPattern(pattern, step, load, ahead, features);
    const mean = averages.at(-1) as number;
    const due = predictions[predictions.length - ahead];
    if (due) this.settle(due, load, mean);

    // A regression on little data can say anything.
    const forecast = Math.min(1.5 * model.peak, Math.max(0, load + predictChange(model, features)));
    let held = forecast;
    for (let index = Math.max(0, predictions.length - HOLD); index < predictions.length; index++)
      held = Math.max(held, (predictions[index] as Prediction).forecast);
    const spreads = spreadsOf(errors, forecast, mean, step + ahead);
    if (predictions.push({ load, features, forecast, held, spreads }) > Math.max(ahead, HOLD) + 1) predictions.shift();

    if (model.steps % REBLEND === 0) fade(ledger, REBLEND);
    if (model.steps % REBLEND === 0 || !this.multiples) this.multiples = blend(ledger, budget);
    let headroom = 0;
    for (let index = 0; index < spreads.length; index++)
      headroom += (spreads[index] as number) * (this.multiples[index] as number);
    this.lull = load === 0 ? Math.min(this.lull, held) : held;
    this.outlook = {
      forecast: held,
      rise: held - this.lull,
      headroom: Math.max(
        Math.min(headroom, ceilingOf(model, mean) - held),
        held * FIRST_HEADROOM * (1 - model.steps / DAY),
      ),
      boot,
      bootMeasured: model.boot !== undefined,
      learned: model.steps * LEARNING_STEP,
      fromHistory: (model.recalled ?? 0) * LEARNING_STEP,
      settled: predictions.length > HOLD,
    };
  }

  private settle(prediction: Prediction, load: number, mean: number): void {
    const { regression, errors, ledger, step, steps } = this.model;
    const error = Math.abs(load - prediction.forecast);
    const least = mean / 20_000 + 1e-12;
    // A spike counts for little, and so does a wild hour: neither says much about the rest of the time.
    const weight = 1 / Math.max(1, error / (3 * errors.daily + least)) / (errors.hourly + errors.daily + least);
    addExample(regression, prediction.features, load - prediction.load, weight);
    if (steps % 4 === 0) refine(regression);
    noteError(errors, error, mean, step);
    enter(ledger, load, prediction.held, prediction.spreads);
  }
}
