import { DEFAULT_BEHAVIOR, type HpaBehavior, type HpaRules } from '../../simulate/hpa.js';
import type { Field } from '../field.js';
import { quantity } from './objects.js';

const MOST_POLICIES = 16;

function readRules(rules: Field, defaults: HpaRules): HpaRules {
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
    select: rules.at('selectPolicy').given?.choice('max', 'min', 'disabled') ?? defaults.select,
    tolerance: tolerance.exists ? quantity(tolerance) : defaults.tolerance,
  };
}

/** With the defaults of whatever it leaves out. */
export function readBehavior(behavior: Field): HpaBehavior {
  return {
    up: readRules(behavior.at('scaleUp'), DEFAULT_BEHAVIOR.up),
    down: readRules(behavior.at('scaleDown'), DEFAULT_BEHAVIOR.down),
  };
}
