import * as z from 'zod';
import { parseDecimal } from '../util/time.js';
import { copier, type Schema, withParts } from './schema-copy.js';

function asNumber(value: unknown): unknown {
  return typeof value === 'string' ? (parseDecimal(value) ?? value) : value;
}

function asBoolean(value: unknown): unknown {
  return value === 'true' || value === 'false' ? value === 'true' : value;
}

const isScalar = (schema: Schema): boolean => schema instanceof z.ZodNumber || schema instanceof z.ZodBoolean;

/**
 * Also takes what templates and unfinished edits leave in a file: a number or true/false in quotes, and a list or a
 * mapping of names with nothing after its key. An empty number or text stays a fault, since it may be a lost setting.
 */
export const lenient = copier((schema): Schema => {
  if (schema instanceof z.ZodNumber) return z.preprocess(asNumber, schema);
  if (schema instanceof z.ZodBoolean) return z.preprocess(asBoolean, schema);
  // Where text has a meaning of its own, as in the value of a variable, "007" must not become 7.
  if (schema instanceof z.ZodUnion && schema.options.some(isScalar))
    return z.preprocess(
      (value) => (typeof value === 'string' && !schema.safeParse(value).success ? asBoolean(asNumber(value)) : value),
      withParts(schema, (option) => (isScalar(option) ? option : lenient(option))),
    );
  const copy = withParts(schema, lenient);
  if (schema instanceof z.ZodArray) return z.preprocess((value) => (value === null ? [] : value), copy);
  if (schema instanceof z.ZodRecord) return z.preprocess((value) => (value === null ? {} : value), copy);
  return copy;
});
