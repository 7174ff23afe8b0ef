import * as z from 'zod';
import { MOST_PROBLEMS } from '../util/errors.js';
import { copier, copyOf, partsOf, type Schema, withParts } from './schema-copy.js';

/*
 * zod builds every fault before it reports one, and a few lines of YAML aliases can stand for a million. It has no
 * setting against that, so this copies a schema and makes each list and record in the copy give up early.
 */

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

/** Takes and refuses just what `schema` does, and finds the same first faults. */
export const withFaultLimit = copier(
  (schema): Schema =>
    schema instanceof z.ZodArray || schema instanceof z.ZodRecord
      ? stopping(schema, partsOf(schema, withFaultLimit))
      : withParts(schema, withFaultLimit),
);
