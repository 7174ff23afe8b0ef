import type { Outlook, OverBudget } from '../../model/observation.js';
import { instancesFor } from '../demand.js';
import { noteError, noteLoad, spreadsOf } from './errors.js';
import { planHeadroom } from './headroom.js';
import { enter, fade, type Provision } from './ledger.js';
import { LocalTime } from './local-time.js';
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
const REPLAN = 20;
/** For its first two hours, a forecast change is at most twice the load's distance from its averages of up to ten minutes. */
const YOUNG = 480;
const MOST_GAIN = 2;
const LONGEST_TREND = 40;
/** The least headroom with no history, as a share of the forecast. It fades away over the first day. */
const FIRST_HEADROOM = 0.3;
/** The most that is forecast or held, as a multiple of the highest load. A regression or a spread can say anything. */
const CEILING = 1.5;
/** It is over its budget from this many times the budget on, until it is back within it, so that the news does not flicker. */
const CLEARLY_OVER = 1.25;

/** One forecast, kept until its time comes. */
interface Prediction extends Provision {
  features: number[];
  forecast: number;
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
  /** The multiples hold for this role. */
  private plannedFor: AdaptiveRole | undefined;
  private multiples: number[] = [];
  private overBudget: OverBudget | undefined;
  private readonly localTime: LocalTime;
  /** The lowest forecast since there was last any load. */
  private lull = Number.POSITIVE_INFINITY;

  constructor(readonly model: Model) {
    this.localTime = new LocalTime(model);
  }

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

  /** What it has seen so far is the past, so it must see a few minutes of the present before it scales in. */
  forgetPresent(): void {
    this.predictions = [];
    if (this.outlook)
      this.outlook = { ...this.outlook, fromHistory: this.model.recalled * LEARNING_STEP, settled: false };
  }

  /** After a gap, each average has forgotten as much as it would have anyway. */
  private catchUp(load: number, steps: number): void {
    const { averages } = this.model;
    for (const [index, span] of AVERAGE_SPANS.entries())
      averages[index] = load + ((averages[index] as number) - load) * Math.exp(-Math.max(0, steps) / span);
  }

  private advance(load: number, role: AdaptiveRole, step: number): void {
    const { model, predictions } = this;
    const { averages, errors, ledger } = model;
    const boot = model.boot ?? role.boot;
    const localStep = this.localTime.of(step, role.timezone);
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
    for (const pattern of model.patterns) followPattern(pattern, localStep, load, ahead, features);
    const mean = averages.at(-1) as number;
    const due = predictions[predictions.length - ahead];
    if (due) this.settle(due, load, mean, localStep);

    const ceiling = CEILING * model.peak;
    const forecast = Math.min(ceiling, Math.max(0, load + predictChange(model, features)));
    let held = forecast;
    for (let index = Math.max(0, predictions.length - HOLD); index < predictions.length; index++)
      held = Math.max(held, (predictions[index] as Prediction).forecast);
    noteLoad(errors, load, held);
    const spreads = spreadsOf(errors, forecast, held, mean, localStep + ahead);

    if (model.steps % REPLAN === 0) fade(ledger, REPLAN);
    if (model.steps % REPLAN === 0 || role !== this.plannedFor) this.plan(role);
    let planned = 0;
    for (let index = 0; index < spreads.length; index++)
      planned += (spreads[index] as number) * (this.multiples[index] as number);
    const headroom = Math.max(0, Math.min(planned, ceiling - held), held * FIRST_HEADROOM * (1 - model.steps / DAY));
    const capacity = instancesFor(Math.max(load, held + headroom), role.capacity) * role.capacity;
    predictions.push({ load, features, forecast, held, spreads, capacity });
    if (predictions.length > Math.max(ahead, HOLD) + 1) predictions.shift();
    this.lull = load === 0 ? Math.min(this.lull, held) : held;
    this.outlook = {
      forecast: held,
      rise: held - this.lull,
      headroom,
      boot,
      bootMeasured: model.boot !== undefined,
      learned: model.steps * LEARNING_STEP,
      fromHistory: model.recalled * LEARNING_STEP,
      budget: role.budget,
      overBudget: this.overBudget,
      settled: predictions.length > HOLD,
    };
  }

  private plan(role: AdaptiveRole): void {
    const { ledger, steps } = this.model;
    const { multiples, overBudget } = planHeadroom(ledger, role);
    const limit = role.budget * (this.overBudget ? 1 : CLEARLY_OVER);
    const misses = [ledger, ledger.lately].every(({ load, missed }) => missed > limit * load);
    // Within a first day, any one rise would pass the budget.
    this.overBudget = misses && steps >= DAY ? overBudget : undefined;
    this.multiples = multiples;
    this.plannedFor = role;
  }

  private settle(prediction: Prediction, load: number, mean: number, localStep: number): void {
    const { regression, errors, ledger, steps } = this.model;
    const error = Math.abs(load - prediction.forecast);
    const least = mean / 20_000 + 1e-12;
    // A spike counts for little, and so does a wild hour: neither says much about the rest of the time.
    const weight = 1 / Math.max(1, error / (3 * errors.daily + least)) / (errors.hourly + errors.daily + least);
    addExample(regression, prediction.features, load - prediction.load, weight);
    if (steps % 4 === 0) refine(regression);
    noteError(errors, error, Math.max(0, load - prediction.held), localStep);
    enter(ledger, load, prediction);
  }
}
