import * as z from 'zod';
import { mapping, metricName } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import { ca, headers, type InstanceSource, instanceUrl, interval, POLL_NOTES, secretText } from '../definition.js';

const schema = mapping({
  url: instanceUrl.default('http://{ip}:{port}/jolokia'),
  interval,
  username: secretText,
  password: secretText,
  ca,
  headers,
  metrics: z.record(
    metricName,
    z
      .array(z.string().min(1))
      .refine(
        (parts) => (parts.length === 2 || parts.length === 3) && parts[0]?.includes(':'),
        'must be [ObjectName, attribute], or [ObjectName, attribute, key] for a composite value',
      ),
  ),
});

export type JmxSpec = Revealed<z.output<typeof schema>>;

export const jmx: InstanceSource<typeof schema> = {
  key: 'jmx',
  scope: 'instance',
  description: "Polls each instance's JMX attributes through Jolokia.",
  schema,
  notes: {
    jmx: {
      keys: {
        url: "Jolokia's address. {name} stands for that property of the instance, here and in ObjectNames.",
        ...POLL_NOTES,
        metrics: 'By metric name, [ObjectName, attribute], or [ObjectName, attribute, key] for a composite value.',
      },
    },
  },
  shown: ['metrics'],
  label: 'JMX',
  addresses: ({ url }) => [url],
  power: () => undefined,
  metrics: ({ metrics }) => Object.keys(metrics),
  load: () => import('./jolokia.js'),
};
