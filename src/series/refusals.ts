import type { Flaw, InstanceObservation } from '../model/observation.js';

/**
 * A refusal matters only where it may be the reason for a lack of values. Warm-up is reason enough for that.
 * @param named Whether the observations bear the names of instances.
 */
export function tellingRefusals(
  refusals: Flaw[],
  observed: readonly InstanceObservation[],
  named: boolean,
  isWarmingUp: boolean,
): Flaw[] {
  const lacking = new Set(observed.filter(({ reading }) => reading.kind === 'none').map(({ instance }) => instance));
  if (lacking.size === 0) return [];
  const isNoneHeard = observed.every(({ reading }) => reading.kind === 'none' && reading.cause !== 'filling');
  return refusals
    .filter(({ instance }) => (instance === undefined ? isNoneHeard && !isWarmingUp : !named || lacking.has(instance)))
    .map((refusal) => (named ? refusal : { ...refusal, instance: undefined }));
}
