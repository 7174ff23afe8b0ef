import { offsetAt } from '../../model/calendar.js';
import type { Model } from './model.js';
import { HOUR, LEARNING_STEP } from './patterns.js';

/** Clocks change only on a quarter of an hour. */
const QUARTER = HOUR / 4;

function stepsAhead(zone: string, step: number): number {
  return zone === 'UTC' ? 0 : offsetAt(step * LEARNING_STEP, zone) / LEARNING_STEP;
}

/** Counts steps by a zone's clocks, so that a pattern stays at its local time when they change. */
export class LocalTime {
  private quarter: number | undefined;
  private offset = 0;

  constructor(private readonly model: Model) {}

  /** The step by which the model's patterns go. */
  of(step: number, zone: string): number {
    const { model } = this;
    if (zone !== model.zone) {
      // Naming another zone does not move the load, so each pattern stays at the moment where it was.
      model.shift += stepsAhead(model.zone, model.step) - stepsAhead(zone, model.step);
      model.zone = zone;
      this.quarter = undefined;
    }
    const quarter = Math.floor(step / QUARTER);
    if (quarter !== this.quarter) this.offset = stepsAhead(zone, step);
    this.quarter = quarter;
    return step + this.offset + model.shift;
  }
}
