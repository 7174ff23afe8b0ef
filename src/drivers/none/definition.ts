import * as z from 'zod';
import { mapping } from '../../model/schema-parts.js';
import type { InstanceDefinition } from '../definition.js';

const schema = mapping({ type: z.literal('none') });

export const noneDefinition: InstanceDefinition<typeof schema> = {
  type: 'none',
  scales: 'instances',
  schema,
  notes: {
    none: { keys: { type: 'none keeps records only, and instances start at once. For trying policies.' } },
  },
  starter: `type: none # keeps records only, for trying policies; "tidemark init --help" lists the others`,
  power: () => undefined,
  calls: () => ({ operations: [] }),
  load: async () => () => ({ operations: {} }),
};
