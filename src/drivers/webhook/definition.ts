import * as z from 'zod';
import { httpHeaders, normalUrl, ON_DELETE_NOTE, REQUEST_TIMEOUT_NOTE } from '../../model/driver-parts.js';
import { httpUrl, mapping, positiveDuration, scalarText } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import type { CountDefinition } from '../definition.js';

const schema = mapping({
  type: z.literal('webhook'),
  url: orSecret(httpUrl),
  secret: orSecret(scalarText).optional(),
  headers: httpHeaders,
  request_timeout: positiveDuration.default(30),
  status_url: orSecret(httpUrl).optional(),
  status_interval: positiveDuration.default(10),
  on_delete: z.enum(['zero', 'keep']).default('zero'),
});

export type WebhookDriverSpec = Revealed<z.output<typeof schema>>;

export const webhookDefinition: CountDefinition<typeof schema> = {
  type: 'webhook',
  scales: 'count',
  schema,
  notes: {
    webhook: {
      keys: {
        type: 'webhook tells a target what count to have.',
        url: 'Gets a signed POST of {deployment, node, from, to, execution_id}.',
        secret: 'The key that signs each call. Default: a random one, which "tidemark webhook-secret" prints.',
        headers: 'Sent with each call.',
        request_timeout: REQUEST_TIMEOUT_NOTE,
        status_url: "Answers a GET with the target's own count, and optionally its ready instances.",
        status_interval: 'The time between reads of status_url.',
        on_delete: ON_DELETE_NOTE,
      },
    },
  },
  starter: `type: webhook # tells your own service what count to have
# Put its address here. It gets a signed POST of {deployment, node, from, to, execution_id}.
url: http://127.0.0.1:9000/scale
# status_url: http://127.0.0.1:9000/status # answers with {"count": 3}`,
  shown: ['on_delete'],
  power: () => undefined,
  address: ({ url }) => ({ url: normalUrl(url) }),
  statusKey: 'status_url',
  calls: (spec) => ({
    emptiesOnDelete: spec.on_delete === 'zero',
    statusInterval: spec.status_url === undefined ? undefined : spec.status_interval,
  }),
  load: async () => (await import('./driver.js')).webhookDriver,
};
