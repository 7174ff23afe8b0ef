import * as z from 'zod';
import { examine } from '../../readers/validate.js';
import type { KeyPath } from '../../util/errors.js';
import type { Json } from '../../util/json.js';
import { step } from '../intrinsics.js';
import { awaitsInput, callIn } from './calls.js';
import type { Resolver } from './functions.js';
import type { Gaps } from './gaps.js';
import type { Source } from './imports.js';
import type { Report } from './report.js';

/** What is at hand while a blueprint is turned into the model, with or without its inputs. */
export interface Stage {
  source: Source;
  report: Report;
  gaps: Gaps;
  resolver: Resolver;
}

/** Cloudify takes "2" for 2, and inputs often arrive as text. */
export function numberIn(value: unknown): unknown {
  return typeof value === 'string' && /^-?\d+(\.\d+)?(e[-+]?\d+)?$/i.test(value.trim()) ? Number(value) : value;
}

export function booleanIn(value: unknown): unknown {
  return typeof value === 'string' && /^(true|false)$/i.test(value) ? value.toLowerCase() === 'true' : value;
}

export function numeric<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema>> {
  return z.preprocess(numberIn, schema);
}

/** Checks a resolved value. Gives nothing where it is wrong, or cannot be judged without an input. */
export function checked<Schema extends z.ZodType>(
  schema: Schema,
  value: Json,
  placeOf: (path: KeyPath) => KeyPath,
  report: Report,
): z.output<Schema> | undefined {
  const result = examine(schema, value);
  if ('data' in result) return result.data;
  for (const { path, message } of result.findings) {
    const found = path.reduce<Json | undefined>((inner, key) => (callIn(inner) ? inner : step(inner, key)), value);
    const call = callIn(found);
    if (awaitsInput(found) && (call || !message.startsWith('unknown key'))) continue;
    report.error(
      placeOf(path),
      call ? `must be known when the deployment is created, so it cannot use ${call.name}` : message,
    );
  }
  return undefined;
}
