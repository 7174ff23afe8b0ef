import * as z from 'zod';

export type Schema = z.core.$ZodType;

/** The keys under which a definition holds other schemas. */
const PARTS = ['element', 'keyType', 'valueType', 'innerType', 'in', 'out', 'catchall'];

export function copyOf(schema: Schema, changes: object): Schema {
  return z.core.clone(schema, z.core.util.mergeDefs(schema._zod.def, changes));
}

/** The schemas that it holds under single keys, each put through `change`. */
export function partsOf(schema: Schema, change: (part: Schema) => Schema): [string, Schema][] {
  const definition = schema._zod.def as unknown as Record<string, Schema | undefined>;
  return PARTS.flatMap((key): [string, Schema][] => (definition[key] ? [[key, change(definition[key])]] : []));
}

/** A copy with `change` made to every schema that it holds, or itself where that changes none. */
export function withParts(schema: Schema, change: (part: Schema) => Schema): Schema {
  const definition = schema._zod.def as unknown as Record<string, unknown>;
  const changes: Record<string, unknown> = Object.fromEntries(
    partsOf(schema, change).filter(([key, part]) => part !== definition[key]),
  );
  const isChanged = (part: Schema): boolean => change(part) !== part;
  if (schema instanceof z.ZodObject && Object.values<Schema>(schema.shape).some(isChanged))
    changes.shape = Object.fromEntries(Object.entries<Schema>(schema.shape).map(([key, part]) => [key, change(part)]));
  if (schema instanceof z.ZodUnion && schema.options.some(isChanged)) changes.options = schema.options.map(change);
  return Object.keys(changes).length > 0 ? copyOf(schema, changes) : schema;
}

/** Makes each schema's copy once. */
export function copier(copy: (schema: Schema) => Schema): <Given extends Schema>(schema: Given) => Given {
  const copies = new WeakMap<Schema, Schema>();
  return <Given extends Schema>(schema: Given) => {
    if (!copies.has(schema)) copies.set(schema, copy(schema));
    return copies.get(schema) as Given;
  };
}
