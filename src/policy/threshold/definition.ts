import type * as z from 'zod';
import type { Limits } from '../../model/policy-parts.js';
import { type Band, named, type Side, staged, toLimit, toStep } from '../../model/rule.js';
import type { MetricDefinition, Tunable } from '../definition.js';
import { assessThreshold } from './assess.js';
import { describe, explainSide, reasons } from './describe.js';
import { notes, schema } from './schema.js';

type Spec = z.output<typeof schema>;
type ThresholdRole = { kind: 'threshold'; avoidsFlapping: boolean };

declare module '../../model/rule.js' {
  interface Roles {
    threshold: ThresholdRole;
  }
}

function toBand(band: Limits & ({ add: number | string } | { remove: number | string })): Band {
  return { ...toLimit(band), step: toStep('add' in band ? band.add : band.remove) };
}

function toSide(side: Spec['high' | 'low'], stability: number): Side | undefined {
  return side && { ...toBand(side), stability: side.stability ?? stability, bands: side.steps?.map(toBand) ?? [] };
}

function sideTunables(policy: Spec, name: 'high' | 'low'): Tunable[] {
  const side = policy[name];
  if (!side) return [];
  const bands = [side, ...(side.steps ?? [])].flatMap((band, index) => {
    const path = index === 0 ? [name] : [name, 'steps', String(index - 1)];
    return Object.entries(band).flatMap(([key, value]): Tunable[] => {
      if (key === 'add' || key === 'remove') return [[[...path, key], key, value as number | string]];
      const isLimit = ['above', 'at_least', 'below', 'at_most'].includes(key);
      return isLimit ? [[[...path, key], 'level', value as number]] : [];
    });
  });
  return [...bands, [[name, 'stability'], 'wait', side.stability ?? policy.stability]];
}

export const thresholdDefinition: MetricDefinition<typeof schema, ThresholdRole> = {
  type: 'threshold',
  decides: 'count',
  schema,
  notes,
  starter: {
    text: `cpu:
  type: threshold
  metric: cpu
  window: 1m # each instance's average over this long, and then the average of those
  high: { above: 75, add: 1, stability: 30s } # a step may also be a share, such as 50%
  low: { below: 30, remove: 1, stability: 5m } # stability is how long it must last`,
    cooldown: '{ after_out: 60s, after_in: 0s }',
    sample: { instance: 'web_1', metric: 'cpu', value: 90 },
  },
  template: {
    name: 'load',
    lines: [
      'metric: $METRIC',
      'statistic: averageOfAverages # or averageThroughput',
      'window: 1m',
      'stability: 30s',
      'high: { above: 80, add: 1 }',
      'low: { below: 30, remove: 1 }',
    ],
  },
  moves: ({ high, low }, direction) => (direction === 'out' ? high : low) !== undefined,
  rule: ({ instances_statistic: across, time_statistic: over, statistic, window, missing, stability, high, low }) => ({
    ...((across ?? over) ? staged(across, over) : named(statistic)),
    window,
    missing,
    role: { kind: 'threshold', avoidsFlapping: low?.avoid_flapping ?? false },
    high: toSide(high, stability),
    low: toSide(low, stability),
  }),
  guards: ({ high, low }) => [
    ['high.when', high?.when, 'out'],
    ['low.when', low?.when, 'in'],
  ],
  assess: assessThreshold,
  reasons,
  describe,
  explain: (assessment, now) => ({
    high: explainSide('high', assessment, now),
    low: explainSide('low', assessment, now),
  }),
  series: ({ high, low }) => ({ high: high?.threshold, low: low?.threshold }),
  tunables: (policy) => [
    ...sideTunables(policy, 'high'),
    ...sideTunables(policy, 'low'),
    [['window'], 'window', policy.window],
  ],
};
