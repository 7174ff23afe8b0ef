import * as z from 'zod';
import { MOST_PROBLEMS } from '../util/errors.js';

/*
 * zod builds every fault before it reports one, and a few lines of YAML aliases can stand for a million. It has no
 * setting against that, so this copies a schema and makes each list and record in the copy give up early.
 */

type Schema = z.core.$ZodType;

/** The keys under which a definition holds other schemas. */
const PARTS = ['element', 'keyType', 'valueType', 'innerType', 'in', 'out', 'catchall'];
const copies = new WeakMap<Schema, Schema>();

function copyOf(schema: Schema, changes: object): Schema {
  return z.core.clone(schema, z.core.util.mergeDefs(schema._zod.def, changes));
}

/** A list or record that skips its remaining entries once it has enough faults. */
function stopping(container: Schema, parts: [string, Schema][]): Schema {
  let faults = 0;
  const counted = parts.map(([key, part]) => {
    const entry = copyOf(part, {});
    entry._zod.run = (payload, context) => {
      if (faults >= MOST_PROBLEMS) return payload;
      const result = part._zod.run(payload, context) as z.core.ParsePayload;
      faults += result.issues.length;
      // Refinements further up must not run on the entries that are skipped, which are still raw.
      if (faults >= MOST_PROBLEMS) Object.assign(result.issues.at(-1) as object, { continue: false });
      return result;
    };
    return [key, entry];
  });
  const copy = copyOf(container, Object.fromEntries(counted));
  const { run } = copy._zod;
  copy._zod.run = (payload, context) => {
    faults = 0;
    return run(payload, context);
  };
  return copy;
}

function rebuild(schema: Schema): Schema {
  const definition = schema._zod.def as unknown as Record<string, Schema | undefined>;
  const parts = PARTS.flatMap((key): [string, Schema][] => {
    const part = definition[key];
    return part ? [[key, withFaultLimit(part)]] : [];
  });
  if (schema instanceof z.ZodArray || schema instanceof z.ZodRecord) return stopping(schema, parts);
  const changes: Record<string, unknown> = Object.fromEntries(parts.filter(([key, part]) => part !== definition[key]));
  const changed = (part: Schema): boolean => withFaultLimit(part) !== part;
  if (schema instanceof z.ZodObject && Object.values<Schema>(schema.shape).some(changed))
    changes.shape = Object.fromEntries(
      Object.entries<Schema>(schema.shape).map(([key, part]) => [key, withFaultLimit(part)]),
    );
  if (schema instanceof z.ZodUnion && schema.options.some(changed))
    changes.options = schema.options.map(withFaultLimit);
  return Object.keys(changes).length > 0 ? copyOf(schema, changes) : schema;
}

/** Takes and refuses just what `schema` does, and finds the same first faults. */
export function withFaultLimit<Given extends Schema>(schema: Given): Given {
  if (!copies.has(schema)) copies.set(schema, rebuild(schema));
  return copies.get(schema) as Given;
}
