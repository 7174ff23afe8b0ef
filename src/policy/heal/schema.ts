import * as z from 'zod';
import type { Notes } from '../../model/notes.js';
import { share } from '../../model/policy-parts.js';
import { duration, mapping, metricName, positiveDuration } from '../../model/schema-parts.js';

export const schema = mapping({
  type: z.literal('heal'),
  metric: metricName,
  after: positiveDuration.default(60),
  grace: duration.default(120),
  cooldown: duration.default(120),
  max_silent: share.default('50%'),
});

export type HealSpec = z.output<typeof schema>;

export const notes: Notes = {
  heal: {
    keys: {
      type: 'heal builds an instance again when it stops sending a metric.',
      metric: 'The sign of life. Its values do not matter.',
      after: 'The silence that calls for a heal. Allow three reporting intervals.',
      grace: 'How long an instance is left alone after its warm-up.',
      cooldown: 'From the end of one heal to the start of the next.',
      max_silent: 'With a larger share silent, the monitoring is the likelier fault, and none is healed.',
    },
  },
};
