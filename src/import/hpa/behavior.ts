import type { RatePolicy } from '../../simulate/hpa.js';
import type { Field } from '../field.js';
import { quantity } from './objects.js';

/** One direction of an HPA's `behavior`. Times are seconds. */
export interface HpaRules {
  window: number;
  policies: RatePolicy[];
  select: 'max' | 'min' | 'disabled';
  /** A share, from 0. */
  tolerance: number;
}

export type HpaBehavior = Record<'up' | 'down', HpaRules>;

const MOST_POLICIES = 16;
const WHOLE_COUNT: RatePolicy = { type: 'percent', value: 100, period: 15 };
const DEFAULTS = {
  up: { window: 0, policies: [{ type: 'pods', value: 4, period: 15 }, WHOLE_COUNT] },
  down: { window: 300, policies: [WHOLE_COUNT] },
} satisfies Record<string, Partial<HpaRules>>;

function readRules(rules: Field, defaults: Pick<HpaRules, 'window' | 'policies'>): HpaRules {
  rules.at('policies').items()[MOST_POLICIES]?.refuse(`a direction may have ${MOST_POLICIES} policies here`);
  const policies = rules
    .at('policies')
    .items()
    .map((policy) => ({
      type: policy.at('type').choice('pods', 'percent'),
      value: policy.at('value').whole(1),
      period: policy.at('periodSeconds').seconds(1),
    }));
  const tolerance = rules.at('tolerance');
  return {
    window: rules.at('stabilizationWindowSeconds').given?.seconds() ?? defaults.window,
    policies: policies.length > 0 ? policies : structuredClone(defaults.policies),
    select: rules.at('selectPolicy').given?.choice('max', 'min', 'disabled') ?? 'max',
    tolerance: tolerance.exists ? quantity(tolerance) : 0.1,
  };
}

/** With the defaults of whatever it leaves out. */
export function readBehavior(behavior: Field): HpaBehavior {
  return {
    up: readRules(behavior.at('scaleUp'), DEFAULTS.up),
    down: readRules(behavior.at('scaleDown'), DEFAULTS.down),
  };
}
