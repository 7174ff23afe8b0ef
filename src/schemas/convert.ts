import * as z from 'zod';
import { duration, httpUrl, positiveDuration } from '../model/schema-parts.js';
import { durationText } from '../util/duration.js';

export type JsonSchema = z.core.JSONSchema.BaseSchema;

const AMOUNT = String.raw`\d+(\.\d+)?`;
const DURATION = String.raw`^\s*(${AMOUNT}\s*|(${AMOUNT}\s*(ms|[wdhms])\s*)+)$`;

/** Refining or describing a schema makes a copy of it. */
function stemsFrom(schema: z.core.$ZodType | undefined, base: z.core.$ZodType): boolean {
  return schema !== undefined && (schema === base || stemsFrom(schema._zod.parent, base));
}

/** Says in JSON Schema what zod checks in code, and so cannot convert. */
function complete({ zodSchema, jsonSchema }: { zodSchema: z.core.$ZodTypes; jsonSchema: JsonSchema }): void {
  const { def } = zodSchema._zod;
  if (stemsFrom(zodSchema, duration)) Object.assign(jsonSchema, { minimum: 0, pattern: DURATION });
  if (stemsFrom(zodSchema, positiveDuration))
    Object.assign(jsonSchema, { exclusiveMinimum: 0, pattern: `^(?=.*[1-9])${DURATION.slice(1)}` });
  if (stemsFrom(zodSchema, httpUrl)) jsonSchema.pattern = '^[Hh][Tt][Tt][Pp][Ss]?://';
  if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
  if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
  if (def.type !== 'default') return;
  // zod leaves out a default that stands after a transform, as every duration's does.
  const value = def.defaultValue;
  if (value === Number.POSITIVE_INFINITY) delete jsonSchema.default;
  else jsonSchema.default = stemsFrom(def.innerType, duration) ? durationText(value as number) : value;
}

/** What may be written, as opposed to what it is read as. */
export function toJsonSchema(schema: z.ZodType, target: 'draft-07' | 'draft-2020-12'): JsonSchema {
  // The copy gives each use of a shared part its own place, to be described apart.
  return JSON.parse(
    JSON.stringify(z.toJSONSchema(schema, { target, io: 'input', unrepresentable: 'any', override: complete })),
  );
}
