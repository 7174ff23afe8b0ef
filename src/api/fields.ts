import * as z from 'zod';
import { CONTROL_CHARACTER, name } from '../model/schema-parts.js';
import { validate } from '../readers/validate.js';
import { unlocated } from '../readers/yaml.js';
import { isJsonObject, type JsonObject } from '../util/json.js';

/** Cloudify's client sends booleans as "true" in a body and as "True" in a query. */
export const flag = z
  .union([z.boolean(), z.enum(['true', 'True', 'false', 'False'])], { error: 'must be true or false' })
  .nullish()
  .transform((value) => String(value).toLowerCase() === 'true');

export const shortText = z
  .string()
  .max(500)
  .refine((text) => !CONTROL_CHARACTER.test(text), 'must be one line, without control characters');

/** For a part of a JSON body. It is passed on as it is, with every key. */
export const jsonObject = z.custom<JsonObject>(isJsonObject, 'must be a mapping').meta({ type: 'object' });

/** Only a secret can be `global`. */
export const visibility = z.enum(['tenant', 'private']).nullish();

/** Checks a part of a request. Errors name it as `part`. */
export function parsePart<Schema extends z.ZodType>(schema: Schema, value: unknown, part: string): z.output<Schema> {
  return validate(schema, unlocated(value, part), 'bad_parameters_error');
}

/** For a path's name of something that is being made. */
export function newName(id: string): string {
  return parsePart(z.object({ id: name }), { id }, 'address').id;
}
