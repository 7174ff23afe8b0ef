import type * as z from 'zod';
import { httpUrl } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { checkHttpAccess, httpQuery, QUERY_NOTES, type QuerySource } from '../definition.js';

const shape = { prometheus: orSecret(httpUrl), ...httpQuery };

export type PrometheusSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export const prometheus: QuerySource<typeof shape> = {
  key: 'prometheus',
  scope: 'node',
  shape,
  notes: { prometheus: 'The address of a Prometheus, for PromQL.', ...QUERY_NOTES },
  check: checkHttpAccess('prometheus'),
  shown: ['query'],
  addresses: (spec) => [spec.prometheus],
  power: () => undefined,
  load: () => import('./read.js'),
  past: () => import('./past.js'),
};
