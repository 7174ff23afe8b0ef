import * as z from 'zod';
import { DURATION_FORMS, parseDuration } from '../util/duration.js';
import { quote } from '../util/text.js';
import { LIMITS } from './limits.js';

/**
 * A mapping that refuses unknown keys. That issue's message is the valid keys, for the reader to suggest from.
 * @param deeper Gives keys, as `parent.key`, that are easily written one level too high.
 */
export function mapping<Shape extends z.ZodRawShape>(
  shape: Shape,
  deeper: () => string[] = () => [],
): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? [...Object.keys(shape), ...deeper()].join(' ') : undefined),
  }) as z.ZodObject<Shape, z.core.$strict>;
}

export const duration = z
  .union([z.number(), z.string()], { error: `must be ${DURATION_FORMS}` })
  .transform((input, context) => {
    const seconds = parseDuration(input);
    if (seconds === undefined) context.addIssue(`${quote(String(input))} is not ${DURATION_FORMS}`);
    return seconds ?? z.NEVER;
  });

export const positiveDuration = duration.refine((seconds) => seconds > 0, 'must be longer than 0s');

/** Names end up in paths, URLs and environment variables, so they are kept plain. */
export const name = z
  .string()
  .regex(
    /^\w[\w.-]{0,127}$/,
    'a name has up to 128 letters, digits, "_", "-" and ".", and does not start with "-" or "."',
  )
  .refine((text) => text !== '__proto__', 'is reserved');

export const CONTROL_CHARACTER = /\p{Cc}/u;

export const metricName = z
  .string()
  .min(1)
  .max(LIMITS.nameLength)
  .refine((text) => !CONTROL_CHARACTER.test(text), 'must not hold control characters');

export const instanceCount = z.int().min(0).max(LIMITS.instancesPerNode);

/** Text that reaches a command or the database, neither of which can carry NUL. */
export const plainText = z.string().refine((text) => !text.includes('\0'), 'must not hold a NUL character');

/** YAML reads `8080` and `true` as a number and a boolean where the user means text. */
export const scalarText = z
  .union([plainText, z.number(), z.boolean()], { error: 'must be text, a number or true/false' })
  .transform(String);

export function isHttpUrl(text: string): boolean {
  return /^https?:\/\//i.test(text) && URL.canParse(text);
}

export const httpUrl = z.string().refine(isHttpUrl, 'must be an http:// or https:// address');
