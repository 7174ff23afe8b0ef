import type { Flaw, RuleObservation } from '../../model/observation.js';
import type { Rule } from '../../model/rule.js';
import type { Figure } from './metrics.js';
import type { QueueRole } from './schema.js';

/** The queue at one moment, as far as its source tells. */
export interface Snapshot extends Partial<Record<Figure, number>> {
  time: number;
  waiting: number;
}

export interface QueueReading {
  /** Undefined where not even the jobs that wait are known. */
  snapshot: Snapshot | undefined;
  /** With a flaw for each figure that is amiss. */
  observation: RuleObservation;
  /** Since when a running total has been lacking. */
  lackingSince: number | undefined;
}

/** Nothing real is larger, and sums of these stay exact enough. */
const LARGEST = 2 ** 53;

function isCount(value: number): boolean {
  return value >= 0 && value <= LARGEST;
}

function partial(cause: string): Flaw {
  return { code: 'source_failing', quality: 'partial', cause };
}

/** A figure that never came is one that the source does not have. One that stops coming makes the reading partial. */
export function readQueue(
  { role, inputs = {}, lostAfter }: Rule<QueueRole>,
  observation: RuleObservation,
  lackingBefore: number | undefined,
  now: number,
): QueueReading {
  const main = observation.instances[0]?.reading;
  if (main?.kind !== 'value') return { snapshot: undefined, observation, lackingSince: lackingBefore };
  const snapshot: Snapshot = { time: main.time ?? now, waiting: main.value };
  const flaws = isCount(main.value) ? [] : [partial(`${main.value} is no number of jobs`)];
  let lackingSince: number | undefined;
  for (const figure in observation.inputs) {
    const { instances, flaws: own } = observation.inputs[figure] as RuleObservation;
    const { metric, isCounter } = inputs[figure] as Rule;
    const reading = instances[0]?.reading;
    if (own && !observation.flaws) flaws.push(...own.map((flaw) => ({ ...flaw, cause: `${metric}: ${flaw.cause}` })));
    if (reading?.kind === 'value' && isCount(reading.value)) {
      snapshot[figure as Figure] = reading.value;
      continue;
    }
    const neverCame = reading?.kind === 'none' && reading.cause === 'no_samples';
    let isMissed = figure === 'active' && (role.expectsActive || !neverCame);
    if (isCounter && !neverCame && !role.isPolled) {
      lackingSince = lackingBefore ?? now;
      isMissed = now - lackingSince < lostAfter;
    }
    if (isMissed) flaws.push(partial(`${metric} has no value`));
  }
  return {
    snapshot: isCount(main.value) ? snapshot : undefined,
    observation: flaws.length > 0 ? { ...observation, flaws: [...(observation.flaws ?? []), ...flaws] } : observation,
    lackingSince,
  };
}
