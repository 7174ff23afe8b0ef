import { own, quote } from '../../util/text.js';
import {
  asInt,
  asText,
  bare,
  type Data,
  isDict,
  isTrue,
  itemsOf,
  keyOf,
  kindOf,
  type Mapping,
  Markup,
  numberOf,
  pairsOf,
  refuse,
  sequence,
} from './data.js';
import { each, pause, rewritten, sortedBy } from './limits.js';
import { order } from './operators.js';
import { jsonOf, printed } from './printing.js';
import { capitalize, joined, lowered, parseNumber, replace, split, strip } from './text.js';

/** The fewest and the most arguments that it takes, and what it does. */
type Builtin<T = Data> = [least: number, most: number, work: (value: T, ...args: Data[]) => Data | Promise<Data>];

const LONGEST_RANGE = 100_000;

export function call<T>(name: string, [least, most, work]: Builtin<T>, value: T, args: Data[]): Data | Promise<Data> {
  if (args.length < least || args.length > most)
    throw new Error(
      `${quote(name)} takes ${least === most ? most : `${least} to ${most}`} argument${least === 1 && most === 1 ? '' : 's'} here, not ${args.length}`,
    );
  if (args.includes(undefined) && !['default', 'd', 'get', 'int', 'float', 'join'].includes(name))
    throw new Error(`an argument of ${quote(name)} is undefined`);
  return work(value, ...args);
}

export const RANGE: Builtin = [
  1,
  3,
  (_, ...args) => {
    const [from = 0, to = 0, step = 1] = (args.length === 1 ? [0n, ...args] : args).map(asInt);
    if (step === 0 || ![from, to, to - from].every(Number.isSafeInteger))
      throw new Error('a range needs a step other than 0, and ends within 2^53');
    const length = Math.max(0, Math.ceil((to - from) / step));
    if (length > LONGEST_RANGE) throw new Error(`a range has at most ${LONGEST_RANGE} items`);
    return sequence(
      'range',
      Array.from({ length }, (_, index) => BigInt(from + index * step)),
    );
  },
];

async function sorted<T extends Data>(
  items: T[],
  keyIn: (item: T) => Data,
  reverse: Data,
  matchCase: Data,
): Promise<T[]> {
  const sign = asInt(reverse) ? -1 : 1;
  const keyed: { item: T; key: Data }[] = [];
  for (const item of items) {
    await pause();
    const key = keyIn(item);
    keyed.push({ item, key: typeof bare(key) === 'string' && !isTrue(matchCase) ? await lowered(asText(key)) : key });
  }
  return (await sortedBy(keyed, (a, b) => sign * order(a.key, b.key))).map(({ item }) => item);
}

/** Text that was marked as safe stays so. */
const onText = (work: (text: string, ...args: Data[]) => string | Promise<string>, most = 0): Builtin => [
  0,
  most,
  async (value, ...args) => {
    if (!(value instanceof Markup)) return work(await printed(value), ...args);
    return args.length > 0 ? refuse('an argument', value) : new Markup(await work(value.text));
  },
];
const toNumber = (convert: (number: bigint | number) => Data): Builtin => [
  0,
  1,
  async (value, ...args) => {
    const number = await parseNumber(value);
    return number === undefined ? [...args, convert(0)][0] : convert(number);
  },
];
const once = (name: string, value: Data): Data => (kindOf(value) === 'iterator' ? refuse(name, value) : value);
const orDefault: Builtin = [
  0,
  2,
  (value, ...args) => (value === undefined || (isTrue(args[1]) && !isTrue(value)) ? [...args, ''][0] : value),
];
const length: Builtin = [
  0,
  0,
  (value) => {
    if (isDict(value)) return BigInt(value.entries.size);
    const whole = bare(once('length', value));
    // Python counts a pair of surrogates as one character.
    const isCounted = Array.isArray(whole) || (typeof whole === 'string' && !/[\ud800-\udbff]/.test(whole));
    return BigInt((isCounted ? whole : itemsOf(whole)).length);
  },
];
const lower = onText(lowered);
const upper = onText((text) => rewritten(text, (piece) => piece.toUpperCase()));
const trim = onText((text, chars) => strip(text, chars), 1);

export const FILTERS: Record<string, Builtin> = {
  default: orDefault,
  d: orDefault,
  length,
  count: length,
  lower,
  upper,
  trim,
  replace: [
    2,
    3,
    async (value, from, to, most) => replace(await printed(value), await printed(from), await printed(to), most ?? -1n),
  ],
  join: [0, 1, async (value, separator) => joined(await each(itemsOf(value), printed), await printed(separator))],
  capitalize: onText(capitalize),
  string: onText((text) => text),
  safe: [0, 0, async (value) => new Markup(await printed(value))],
  int: toNumber((number) => (typeof number === 'bigint' ? number : BigInt(Math.trunc(number)))),
  float: toNumber(Number),
  list: [0, 0, itemsOf],
  first: [0, 0, (value) => (Array.isArray(value) && value.kind === 'iterator' ? value.shift() : itemsOf(value)[0])],
  last: [0, 0, (value) => itemsOf(once('last', value)).at(-1)],
  reverse: [
    0,
    0,
    (value) => {
      const items = itemsOf(value).reverse();
      if (typeof value === 'string') return items.join('');
      return kindOf(value) === 'iterator' ? items : sequence('iterator', items);
    },
  ],
  sort: [
    0,
    2,
    (value, reverse = false, matchCase = false) => sorted(itemsOf(value), (item) => item, reverse, matchCase),
  ],
  dictsort: [
    0,
    3,
    async (value, matchCase = false, by = 'key', reverse = false) => {
      if (by !== 'key' && by !== 'value') throw new Error('dictsort sorts by "key" or "value"');
      return sorted(await pairsOf(value), (pair) => pair[by === 'key' ? 0 : 1], reverse, matchCase);
    },
  ],
  items: [0, 0, async (value) => sequence('iterator', value === undefined ? [] : await pairsOf(value))],
  tojson: [
    0,
    1,
    async (value, indent = null) => new Markup(await jsonOf(value, order, indent === null ? undefined : asInt(indent))),
  ],
};

const remainder = (value: Data): number => {
  const number = numberOf(value) ?? refuse('even or odd', value);
  return Math.abs(typeof number === 'bigint' ? Number(number % 2n) : number % 2);
};

export const TESTS: Record<string, (value: Data) => boolean> = {
  defined: (value) => value !== undefined,
  undefined: (value) => value === undefined,
  none: (value) => value === null,
  string: (value) => typeof bare(value) === 'string',
  number: (value) => numberOf(value) !== undefined,
  mapping: isDict,
  iterable: (value) =>
    kindOf(value) === 'object' ? refuse('iterable', value) : value !== null && numberOf(value) === undefined,
  even: (value) => remainder(value) === 0,
  odd: (value) => remainder(value) === 1,
};

const MAPPING_METHODS: Record<string, Builtin<Mapping>> = {
  items: [0, 0, async (value) => sequence('view', await pairsOf(value))],
  keys: [0, 0, (value) => sequence('view', itemsOf(value))],
  values: [
    0,
    0,
    async (value) =>
      sequence(
        'view',
        (await pairsOf(value)).map(([, item]) => item),
      ),
  ],
  get: [1, 2, (value, key, ...rest) => (value.entries.get(keyOf(key)) ?? (() => [...rest, null][0]))()],
};

const hasEnd = (side: 'startsWith' | 'endsWith'): Builtin<string> => [
  1,
  1,
  (text, end) => (kindOf(end) === 'tuple' ? itemsOf(end) : [end]).some((one) => text[side](asText(one))),
];

const TEXT_METHODS: Record<string, Builtin<string>> = {
  lower,
  upper,
  strip: trim,
  replace: [2, 3, (text, from, to, most) => replace(text, asText(from), asText(to), most)],
  split: [0, 2, split],
  startswith: hasEnd('startsWith'),
  endswith: hasEnd('endsWith'),
  join: [1, 1, (separator, items) => joined(itemsOf(items).map(asText), separator)],
};

/** Python 2's `iteritems`, `iterkeys` and `itervalues` are the plain ones. */
export function callMethod(value: Data, name: string, args: Data[]): Data | Promise<Data> {
  const ofText = own(TEXT_METHODS, name);
  if (ofText && typeof value === 'string') return call(name, ofText, value, args);
  const ofMapping = own(MAPPING_METHODS, name.replace(/^iter(?!get)/, ''));
  if (ofMapping && isDict(value)) return call(name, ofMapping, value, args);
  return refuse(`the method ${quote(name)}`, value);
}
