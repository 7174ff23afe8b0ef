import fc from 'fast-check';
import { ruleSetsOf } from '../../src/model/rule-set.js';
import { Forecasts } from '../../src/policy/adaptive/forecasts.js';
import { shop, specOf } from '../support/documents.js';

/* Loads are functions of the step, which is 15 s. */

export const DAY = 5760;

const noise = fc.sample(fc.noBias(fc.nat(1000)), { seed: 6, numRuns: DAY + 7 }).map((value) => value / 1000);
export const wavy = (step) =>
  (20 + 10 * Math.sin((2 * Math.PI * step) / DAY)) * (0.8 + 0.4 * noise[(step >> 2) % noise.length] ** 4);

/** From 09:00 to 11:00. */
export const dailyJump = (step) => (step % DAY >= 2160 && step % DAY < 2640 ? 60 : 15);

/** Ten minutes each. */
export const withSpikes = (height, days) => (step) =>
  wavy(step) + (days.some((day) => step >= day * DAY && step < day * DAY + 40) ? height : 0);

export const adaptive = (keys = {}) =>
  specOf(
    shop({
      node: { instances: { initial: 20, min: 1, max: 1000 } },
      policies: { p: { type: 'adaptive', metric: 'load', capacity: 1, ...keys } },
    }),
  );

export function ruleOf(keys = {}) {
  const { nodes, groups } = adaptive(keys);
  return ruleSetsOf('web', nodes.web, groups)[0].rules[0];
}

/** One policy's learning, with no fleet around it. */
export class Learning {
  forecasts = new Forecasts();
  rule;

  constructor(
    keys = {},
    public step = 0,
  ) {
    this.edit(keys);
  }

  get outlook() {
    return this.forecasts.withOutlook(this.rule, { instances: [] }).outlook;
  }

  /** The forecast with its headroom. */
  get held() {
    return this.outlook.forecast + this.outlook.headroom;
  }

  edit(keys) {
    this.rule = ruleOf(keys);
    this.forecasts.setRules([this.rule]);
  }

  /** Learns up to a step, and returns the mean of what it held. */
  until(end, loadAt) {
    const steps = end - this.step;
    let sum = 0;
    for (; this.step < end; this.step++) {
      const instances = [{ reading: { kind: 'value', value: loadAt(this.step) } }];
      this.forecasts.learn(() => ({ scope: 'node', instances }), {}, undefined, this.step * 15);
      sum += this.held;
    }
    return sum / steps;
  }
}
