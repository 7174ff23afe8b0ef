import * as z from 'zod';
import { isJsonObject } from '../util/json.js';
import { truncate } from '../util/text.js';
import { Masker } from './masking.js';
import { mapping, scalarText } from './schema-parts.js';

/* A document's `{ get_secret: KEY }`. It is stored as it stands, and read each time it is needed. */

export const secretKey = z
  .string()
  .regex(/^[\w.-]{1,256}$/, 'a secret\'s key has up to 256 letters, digits, "_", "-" and "."');

const secretRef = mapping({ get_secret: secretKey });
const joined = mapping({ concat: z.array(z.union([scalarText, secretRef])).min(1) });
type SecretText = z.output<typeof secretRef> | z.output<typeof joined>;

/** The same with plain text in place of every secret. */
export type Revealed<T> = T extends SecretText ? string : T extends object ? { [Key in keyof T]: Revealed<T[Key]> } : T;

export function orSecret<Text extends z.ZodType<string>>(
  text: Text,
): z.ZodUnion<[Text, typeof secretRef, typeof joined]> {
  return z.union([text, secretRef, joined], {
    error: 'must be text, { get_secret: KEY } or a { concat: [...] } of them',
  });
}

function replaceSecrets(value: unknown, read: (key: string) => string): unknown {
  if (Array.isArray(value)) return value.map((item) => replaceSecrets(item, read));
  if (!isJsonObject(value)) return value;
  const entries = Object.entries(value);
  if (entries.length === 1 && typeof value.get_secret === 'string') return read(value.get_secret);
  if (entries.length === 1 && Array.isArray(value.concat))
    return (replaceSecrets(value.concat, read) as string[]).join('');
  return Object.fromEntries(entries.map(([key, item]) => [key, replaceSecrets(item, read)]));
}

/** Those that are named in so many words. A blueprint may follow the name with keys, or compute it. */
export function secretKeysIn(value: unknown): string[] {
  const keys = new Set<string>();
  const walk = (item: unknown): void => {
    if (typeof item !== 'object' || item === null) return;
    // Object.values takes several times as long for a wide mapping.
    const inner: unknown[] = Array.isArray(item) ? item : Object.keys(item).map((key) => Reflect.get(item, key));
    const [key] = 'get_secret' in item && inner.length === 1 ? inner.flat() : [];
    if (typeof key === 'string' || typeof key === 'number') keys.add(String(key));
    for (const each of inner) walk(each);
  };
  walk(value);
  return [...keys];
}

/** A target's error may be megabytes long. Nobody is shown that much, and to mask it would hold up the server. */
const LONGEST_MESSAGE = 16 * 1024;

/** For one message, which is shortened if it is very long. A Masker is quicker for many. */
export function maskSecrets(text: string, values: Iterable<string>): string {
  return new Masker(values).mask(truncate(text, LONGEST_MESSAGE));
}

/** Masks all that a log would show of an error, in place, since callers go by its class and its properties. */
export function maskError(error: unknown, mask: (text: string) => string, seen = new Set<unknown>()): void {
  if (!(error instanceof Error) || seen.has(error)) return;
  seen.add(error);
  for (const name of new Set(['message', 'stack', ...Object.getOwnPropertyNames(error)])) {
    const value: unknown = Reflect.get(error, name);
    const masked = typeof value === 'string' && name !== 'code' ? mask(truncate(value, LONGEST_MESSAGE)) : value;
    if (masked !== value) Reflect.defineProperty(error, name, { value: masked, writable: true, configurable: true });
    for (const inner of [value].flat()) maskError(inner, mask, seen);
  }
}

export interface SecretReader {
  /** Throws where there is no such secret, or it may not be used. */
  (key: string): Promise<string>;
  /** Knows every value that the same deployment has been given, the earlier ones too. */
  masker?(): Promise<Masker>;
}

/** Runs `use` on the spec with its secrets read. None of them leaves in an error. */
export async function withSecrets<Spec, Result>(
  spec: Spec,
  read: SecretReader,
  use: (revealed: Revealed<Spec>, mask: (text: string) => string) => Promise<Result>,
): Promise<Result> {
  const values = new Map<string, string>();
  for (const key of secretKeysIn(spec)) values.set(key, await read(key));
  const masker = (await read.masker?.()) ?? new Masker();
  for (const value of values.values()) masker.add(value);
  const { mask } = masker;
  try {
    return await use(replaceSecrets(spec, (key) => values.get(key) as string) as Revealed<Spec>, mask);
  } catch (error) {
    maskError(error, mask);
    throw error;
  }
}
