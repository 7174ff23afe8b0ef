import { formatDuration } from '../util/duration.js';
import { plural } from '../util/text.js';
import type { Assessment } from './assessment.js';

/** A forecast is good to three digits at the most. */
function rounded(value: number): number {
  return Number(value.toPrecision(value < 1000 ? 3 : 4));
}

export function describeTracking({ rule, observation: { outlook, scope }, value, tracking }: Assessment): string {
  if (!tracking || value === undefined) return '';
  const { role, metric, window } = rule;
  const needs = `needs ${plural(tracking.needed, 'instance')}`;
  // Said aloud, an average that is taken for a total is plain to see.
  const total = scope === 'node' && !tracking.sizes ? `${rounded(tracking.load ?? 0)} in total, or ` : '';
  if (role.kind === 'target')
    return `${metric} over ${formatDuration(window)} is ${total}${rounded(value)} an instance; the target of ${role.target} ± ${rounded(role.tolerance * 100)}% ${needs}`;
  if (role.kind !== 'adaptive' || !outlook) return `${metric} is ${rounded(value)}, and there is no forecast yet`;
  const { forecast, headroom, boot } = outlook;
  const ahead = boot > 0 ? ` for a boot time of ${formatDuration(boot)}` : '';
  return `${metric} is ${rounded(value)}; the forecast${ahead} is ${rounded(forecast)}, which with headroom of ${rounded(headroom)} ${needs} of ${role.capacity}`;
}

export function describeRestraint({ rule: { role }, tracking, proposal = 0 }: Assessment): string {
  if (tracking?.restraint === 'resize') return 'scale-in waits until the window has passed since the count changed';
  if (!tracking || role.kind !== 'target') return 'scale-in waits until it has seen a few minutes of load';
  const direction = tracking.needed > proposal ? 'out' : 'in';
  const { stability, per } = role.pace[direction];
  if (tracking.restraint === 'rate')
    return `the limit on scale-${direction} allows only ${proposal} within ${formatDuration(per)}`;
  return `within the last ${formatDuration(stability)} it needed ${direction === 'in' ? 'as many' : 'as few'} as ${proposal}`;
}
