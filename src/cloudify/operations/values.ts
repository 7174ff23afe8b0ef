import { isJsonObject, type Json, type JsonObject } from '../../util/json.js';
import { own } from '../../util/text.js';

/* What `ctx` and templates walk over: JSON, with parts that are worked out only when they are read. */

export type Method = (...args: Json[]) => Promise<Json | undefined> | Json | undefined;
export type Value = Json | Lazy | Method | Value[] | undefined;

export class Lazy {
  constructor(readonly members: Record<string, () => Value | Promise<Value>>) {}
}

/** A mapping with users' own keys. Unlike the names of `ctx`, they are matched exactly, so `a-b` is not `a_b`. */
export class Properties extends Lazy {
  constructor(
    members: Lazy['members'],
    /** Absent where they are read-only. */
    readonly save?: (set: JsonObject, unset?: string[]) => Promise<void>,
  ) {
    super(members);
  }
}

export function keysOf(value: Value): string[] | undefined {
  if (value instanceof Lazy) return Object.keys(value.members);
  return isJsonObject(value) ? Object.keys(value) : undefined;
}

export async function memberOf(value: Value, key: string | number): Promise<Value> {
  if (value instanceof Lazy) return own(value.members, String(key))?.();
  if (Array.isArray(value) || typeof value === 'string')
    return /^-?\d+$/.test(String(key)) ? value.at(Number(key)) : undefined;
  return isJsonObject(value) ? own(value, String(key)) : undefined;
}

export async function plain(value: Value): Promise<Json> {
  if (Array.isArray(value)) return Promise.all(value.map(plain));
  if (value instanceof Properties) {
    const entries = Object.entries(value.members).map(async ([key, read]) => [key, await plain(await read())]);
    return Object.fromEntries(await Promise.all(entries));
  }
  if (value instanceof Lazy) throw new Error(`name one of ${Object.keys(value.members).join(', ')}`);
  if (typeof value === 'function') throw new Error('a method is not a value');
  return value ?? null;
}

/** As Python's json.dumps spells it, which is what scripts written for Cloudify have been given. */
export function pythonJson(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(pythonJson).join(', ')}]`;
  if (isJsonObject(value))
    return `{${Object.entries(value)
      .map(([key, item]) => `${pythonJson(key)}: ${pythonJson(item)}`)
      .join(', ')}}`;
  return JSON.stringify(value).replace(
    /[\u0080-\uffff]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function isTruthy(value: Value): boolean {
  return Boolean(Array.isArray(value) ? value.length : (keysOf(value)?.length ?? value));
}
