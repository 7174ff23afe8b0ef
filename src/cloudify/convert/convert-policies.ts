import type { EventPolicySpec } from '../../model/blueprint-spec.js';
import { durationText } from '../../util/duration.js';
import type { JsonObject } from '../../util/json.js';

/* The nearest that a document's policy comes to one of Cloudify's. */

export type MetricPolicy = Exclude<EventPolicySpec, { type: 'host_failure' }>;

/** The interval of Cloudify's Diamond plugin. A window should hold three. */
const DIAMOND_SECONDS = 10;

export const DIFFERENCES: Record<EventPolicySpec['type'], string> = {
  host_failure: 'a heal policy replaces the silent instance, not its host, and holds back when most are silent',
  threshold:
    "Cloudify judged each sample of each instance; this judges the furthest instance's average over the window",
  ewma_stabilized:
    'the exponential average of each instance becomes a plain average over a window of about the same reach',
  scale: 'it waits for a full window, and scale_limit bounds the count rather than the hosts that report',
};

/** Any run of characters, such as `.*`, `\w+?`, `[^.]+` or `(.*)`. */
const WILDCARD = /\(?(?:(?<!\\)\.|\\[wS]|\[\^[^\]]{1,20}\])[*+]\??\)?/;

/** The literal end of a pattern such as `.*web.*.cpu.total.user`, which is the metric in a Diamond path. */
export function metricIn(pattern: string): string | undefined {
  const unanchored = pattern.replace(/^\^|\$$/g, '').replace(/\.\*$/, '');
  const last = unanchored.split(WILDCARD).at(-1) as string;
  const parts = last.replace(/\\+([._-])|\[(\.)\]/g, '$1$2').split('.');
  const tail = parts.filter(Boolean).join('.');
  return /^[\w .-]+$/.test(tail) ? tail : undefined;
}

export function isUpper(policy: MetricPolicy): boolean {
  return policy.type === 'scale' ? policy.scale_direction === '<' : policy.upper_bound;
}

export function judgementOf(policy: MetricPolicy, step: number): JsonObject {
  const upper = isUpper(policy);
  if (policy.type === 'scale') {
    const { scale_threshold: threshold, moving_window_size: window } = policy;
    const side: JsonObject = upper
      ? { high: { above: threshold, add: step } }
      : { low: { below: threshold, remove: step } };
    return { statistic: 'averageOfAverages', window: durationText(window), ...side };
  }
  // An exponential average with weight r lags as much as a plain one over 2/r - 1 samples.
  const samples = policy.type === 'ewma_stabilized' ? Math.ceil(2 / Math.max(0.001, policy.ewma_timeless_r) - 1) : 1;
  return {
    statistic: upper ? 'maximumOfAverages' : 'minimumOfAverages',
    window: durationText(Math.max(3, samples) * DIAMOND_SECONDS),
    ...(policy.type === 'threshold' && policy.stability_time > 0 && { stability: durationText(policy.stability_time) }),
    ...(upper
      ? { high: { at_least: policy.threshold, add: step } }
      : { low: { at_most: policy.threshold, remove: step } }),
  };
}
