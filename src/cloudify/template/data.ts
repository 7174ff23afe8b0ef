// Python's values, as far as a template can tell them apart. An int is a bigint, and a float is a number.
import { quote } from '../../util/text.js';
import { Lazy, Properties, type Value } from '../operations/values.js';
import { checkSize, each, ITEM_SIZE, pause } from './limits.js';

export type Data = undefined | null | boolean | bigint | number | string | Markup | Sequence | Mapping;
/** With no kind it is a list. An iterator can be read only once. */
export type Sequence = Data[] & { kind?: 'tuple' | 'range' | 'view' | 'iterator' };

/** What `safe` and `tojson` give. Jinja escapes HTML in text that is added to it. */
export class Markup {
  constructor(readonly text: string) {}
}

export class Mapping {
  constructor(
    readonly entries: Map<Data, () => Data | Promise<Data>>,
    readonly size = 0,
    /** Such as `ctx.node` and `loop`, which have attributes and no items. */
    readonly isObject = false,
  ) {}
}

export const sequence = (kind: Sequence['kind'], items: Data[]): Sequence => Object.assign(items, { kind });
export const bare = (value: Data): Data => (value instanceof Markup ? value.text : value);
export const isDict = (value: Data): value is Mapping => value instanceof Mapping && !value.isObject;

export async function dict(pairs: Data[][]): Promise<Mapping> {
  const entries: Mapping['entries'] = new Map();
  let size = 0;
  for (const [key, item] of pairs) {
    if (typeof key !== 'string' && typeof key !== 'bigint') throw new Error('a key must be text or a whole number');
    entries.set(key, () => item);
    size += 2 * ITEM_SIZE + sizeOf(key) + sizeOf(item);
    await pause();
  }
  return new Mapping(entries, size);
}

export async function dataOf(value: Value): Promise<Data> {
  await pause();
  // JSON spells these with no point or exponent, so Python reads them as ints.
  if (typeof value === 'number') return /^-?\d+$/.test(String(value)) ? BigInt(String(value)) : value;
  if (typeof value === 'function') return new Mapping(new Map(), 0, true);
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return each(value, dataOf);
  if (!(value instanceof Lazy))
    return dict(await each(Object.keys(value), async (key) => [key, await dataOf(value[key] as Value)]));
  const entries = Object.entries(value.members).map(([key, read]) => [key, async () => dataOf(await read())] as const);
  return new Mapping(new Map(entries), 0, !(value instanceof Properties));
}

const sizes = new WeakMap<Sequence, number>();

/** A part that is held twice counts twice, as it does when printed. */
export function sizeOf(value: Data): number {
  if (value instanceof Mapping) return value.size;
  if (value instanceof Markup) return value.text.length;
  if (!Array.isArray(value)) return typeof value === 'string' ? value.length : 0;
  const size = sizes.get(value) ?? value.reduce((sum: number, item) => sum + ITEM_SIZE + sizeOf(item), 0);
  sizes.set(value, size);
  return size;
}

export function kindOf(value: Data): string {
  if (value === undefined || value === null) return value === null ? 'none' : 'undefined';
  if (Array.isArray(value)) return value.kind ?? 'list';
  if (value instanceof Mapping) return value.isObject ? 'object' : 'mapping';
  if (value instanceof Markup) return 'markup';
  return { string: 'text', bigint: 'int', number: 'float' }[typeof value as string] ?? 'boolean';
}

export function refuse(what: string, ...values: Data[]): never {
  throw new Error(`${what} is not supported for ${values.map(kindOf).join(' and ')}`);
}

/** A boolean is an int too. */
export function numberOf(value: Data): bigint | number | undefined {
  if (typeof value === 'boolean') return BigInt(value);
  return typeof value === 'bigint' || typeof value === 'number' ? value : undefined;
}

export function asInt(value: Data): number {
  return typeof numberOf(value) === 'bigint' ? Number(value) : refuse('an argument that takes a whole number', value);
}

export function asText(value: Data): string {
  const text = bare(value);
  return typeof text === 'string' ? text : refuse('an argument that takes text', value);
}

export function isTrue(value: Data): boolean {
  if (value instanceof Mapping) return value.isObject || value.entries.size > 0;
  return Array.isArray(value) ? value.kind === 'iterator' || value.length > 0 : Boolean(bare(value));
}

export function itemsOf(value: Data): Data[] {
  if (value === undefined) return [];
  if (isDict(value)) return [...value.entries.keys()];
  if (Array.isArray(value)) return value.kind === 'iterator' ? value.splice(0) : [...value];
  if (typeof value !== 'string') return refuse('taking items', value);
  checkSize(value.length * ITEM_SIZE);
  return [...value];
}

export async function pairsOf(value: Data): Promise<Data[][]> {
  if (!isDict(value)) return refuse('taking keys and values', value);
  const pairs: Data[][] = [];
  for (const [key, read] of value.entries) {
    await pause();
    pairs.push(sequence('tuple', [key, await read()]));
  }
  return pairs;
}

/** `1`, `1.0` and `true` are one key. */
export function keyOf(value: Data): Data {
  if (Array.isArray(value) || value instanceof Mapping) return refuse('use as a key', value);
  const number = numberOf(value);
  return typeof number === 'number' && Number.isInteger(number) ? BigInt(number) : (number ?? bare(value));
}

const NUMBER = `real imag conjugate numerator denominator as_integer_ratio bit_count bit_length from_bytes to_bytes
  is_integer hex fromhex`;
const TEXT = `capitalize casefold center count encode endswith expandtabs r?find format format_map r?index join [lr]just
  is(alnum|alpha|ascii|decimal|digit|identifier|lower|numeric|printable|space|title|upper) lower maketrans r?partition
  remove(pre|suf)fix replace r?split splitlines startswith [lr]?strip swapcase title translate upper zfill`;
/** Patterns for the attributes that Python's own types have. Jinja gives these, where one might expect a key or nothing. */
const ATTRIBUTES = new Map(
  Object.entries({
    mapping: 'clear copy fromkeys get items keys pop popitem setdefault update values',
    list: 'append clear copy count extend index insert pop remove reverse sort',
    tuple: 'count index',
    range: 'count index start step stop',
    object: 'cycle changed',
    none: '',
    text: TEXT,
    int: NUMBER,
    float: NUMBER,
    boolean: NUMBER,
  }).map(([kind, names]) => [kind, new RegExp(`^(__(?!proto__)\\w+__|${names.split(/\s+/).join('|')})$`)]),
);

/** `value.key` looks for an attribute first, and `value[key]` for an item first. */
export function memberOf(value: Data, key: Data, dotted: boolean): Data | Promise<Data> {
  const attributes = ATTRIBUTES.get(kindOf(value)) ?? refuse('taking a member', value);
  const name = keyOf(key);
  const read = value instanceof Mapping ? value.entries.get(name) : undefined;
  if (typeof name === 'string' && name && (dotted || !read) && attributes.test(name))
    throw new Error(`${quote(name)} is an attribute in Python${read ? `; write ['${name}'] for the key` : ''}`);
  if (read) return read();
  if (typeof numberOf(key) !== 'bigint') return undefined;
  if (typeof value === 'string') return itemsOf(value).at(Number(key));
  return Array.isArray(value) ? value.at(Number(key)) : undefined;
}
