import * as z from 'zod';
import { NODE_CONDITIONS } from '../../model/explanation.js';
import { mapping } from '../../model/schema-parts.js';
import { arrivingMetrics } from '../actions/arriving-metrics.js';
import { OVERVIEW_SORTS, overview } from '../actions/overview.js';
import { arrivingSchema, overviewSchema } from '../console-resources.js';
import { route } from '../declare.js';
import { API, type Route } from '../route.js';

function pageFields(usual: number, most: number): Record<'_size' | '_offset', z.ZodType<number>> {
  const whole = z.coerce.number().int().min(0);
  return { _size: whole.max(most).default(usual), _offset: whole.default(0) };
}

const _search = z.string().toLowerCase().default('');
const _sort = z
  .enum(OVERVIEW_SORTS.flatMap((field) => [field, `-${field}`]))
  .default('state')
  .describe('- is descending. By state, the gravest come first.');
const overviewQuery = mapping({
  ...pageFields(50, 1000),
  _search,
  _sort,
  condition: z.enum(NODE_CONDITIONS).optional(),
});
const arrivingQuery = mapping({ ...pageFields(10, 50), _search, deployment_id: z.string().optional() });

export const overviewRoutes: Route[] = [
  route('GET', `${API}/overview`, 'List deployments, with those that need attention first', {
    query: overviewQuery,
    reply: overviewSchema,
    handle: (call, read) => overview(call, read.query()),
  }),
  route('GET', `${API}/arriving-metrics`, "List each deployment's recent metrics, and the policies that read them", {
    query: arrivingQuery,
    reply: arrivingSchema,
    handle: (call, read) => arrivingMetrics(call, read.query()),
  }),
];
