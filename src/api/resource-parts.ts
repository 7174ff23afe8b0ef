import * as z from 'zod';
import type { Json } from '../util/json.js';

/* Replies are declared once, as schemas. Their types and the OpenAPI description both come from these. */

/** `name` is what the OpenAPI description calls it. */
export function resource<Shape extends z.ZodRawShape>(name: string, shape: Shape): z.ZodObject<Shape> {
  return z.object(shape).meta({ id: name });
}

export const time = z.string().meta({ format: 'date-time' });
export const seconds = z.number().describe('In seconds');
export const texts = z.array(z.string());
export const textOrNull = z.string().nullable();
export const anyJson = z.custom<Json>();

export const inDeployment = { deployment_id: z.string(), tenant_name: z.string() };

export const owned = {
  tenant_name: z.string(),
  visibility: z.enum(['tenant', 'private']),
  created_at: time,
  updated_at: time,
  created_by: z.string(),
};

export const problem = resource('Problem', {
  file: z.string(),
  line: z.int().optional(),
  key: z.string().optional().describe('The dotted key, such as nodes.web.warmup'),
  message: z.string(),
});

export const reason = resource('Reason', { code: z.string(), message: z.string() });

const listMetadata = resource('ListMetadata', {
  pagination: z.object({ total: z.int(), size: z.int(), offset: z.int() }),
  ignored_parameters: texts.optional().describe('Those of the request that had no effect'),
});

export interface List<Item> {
  items: Item[];
  metadata: z.output<typeof listMetadata>;
}

export function listResource<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; metadata: typeof listMetadata }> {
  return z.object({ items: z.array(item), metadata: listMetadata });
}
