import type * as z from 'zod';

type JsonSchema = z.core.JSONSchema.BaseSchema;

/** What an editor is told of one mapping. */
interface Section {
  /** Each key's description, or that with more keywords. */
  keys: Record<string, string | JsonSchema>;
  /** Which keys go together, where the validating schema says so in code. */
  rule?: JsonSchema;
}

/** By the mapping's `type`, or else by the key that it stands under. */
export type Notes = Record<string, Section>;

export function oneKeyOf(...keys: string[]): JsonSchema {
  return { oneOf: keys.map((key) => ({ required: [key] })) };
}

export function someKeyOf(...keys: string[]): JsonSchema {
  return { anyOf: keys.map((key) => ({ required: [key] })) };
}
