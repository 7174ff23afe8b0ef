import type * as z from 'zod';
import { httpUrl, plainText } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { checkHttpAccess, httpQuery, QUERY_NOTES, type QuerySource } from '../definition.js';

const shape = { influxdb: orSecret(httpUrl), database: plainText.min(1), ...httpQuery };

export type InfluxSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export const influxdb: QuerySource<typeof shape> = {
  key: 'influxdb',
  scope: 'node',
  shape,
  notes: { influxdb: 'The address of an InfluxDB, for InfluxQL.', database: "InfluxDB's database.", ...QUERY_NOTES },
  check: checkHttpAccess('influxdb'),
  shown: ['query'],
  addresses: (spec) => [spec.influxdb],
  power: () => undefined,
  load: () => import('./read.js'),
  past: () => import('./past.js'),
};
