import { canHeal } from '../../model/driver-spec.js';
import type { RepairDefinition } from '../definition.js';
import { notes, schema } from './schema.js';
import { HealPolicy } from './watch.js';

export const healDefinition: RepairDefinition<typeof schema> = {
  type: 'heal',
  decides: 'repairs',
  schema,
  notes,
  refusalOf: (name, { driver }) =>
    canHeal(driver)
      ? undefined
      : `a heal policy needs a driver that can replace an instance, and the ${driver.type} driver of "${name}" only sets a count`,
  watch: (policy, members) => new HealPolicy(policy, new Set(members)),
};
