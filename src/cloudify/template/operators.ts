import { asText, bare, type Data, isDict, itemsOf, keyOf, kindOf, Markup, numberOf, refuse, sequence } from './data.js';
import { escapable, pause, rewritten, searchable } from './limits.js';
import { printed } from './printing.js';

type Operator = (a: Data, b: Data) => Data | Promise<Data>;

const HTML: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&#34;', "'": '&#39;' };
const isListOrTuple = (value: Data): value is Data[] => ['list', 'tuple'].includes(kindOf(value));

export function order(left: Data, right: Data): number {
  const [a, b] = [numberOf(left) ?? bare(left), numberOf(right) ?? bare(right)];
  if (isListOrTuple(a) && isListOrTuple(b) && kindOf(a) === kindOf(b)) {
    let found = 0;
    for (let at = 0; !found && at < Math.min(a.length, b.length); at++) found = order(a[at], b[at]);
    return found || a.length - b.length;
  }
  if (typeof a === 'string' && typeof b === 'string') {
    // Python orders by code point, as UTF-8 does. JavaScript differs only when both texts have these characters.
    if (/[\ud800-\uffff]/.test(a) && /[\ud800-\uffff]/.test(b)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  } else if (numberOf(a) === undefined || numberOf(b) === undefined) return refuse('ordering', left, right);
  return Number((a as number) > (b as number)) - Number((a as number) < (b as number));
}

async function equal(a: Data, b: Data): Promise<boolean> {
  await pause();
  if (numberOf(a) !== undefined && numberOf(b) !== undefined) return order(a, b) === 0;
  if (kindOf(a) !== kindOf(b)) return bare(a) === bare(b);
  if (Array.isArray(a) && Array.isArray(b)) {
    if (a.kind === 'view' || a.kind === 'iterator') return refuse('comparing', a, b);
    for (const [at, item] of a.entries()) if (!(await equal(item, b[at]))) return false;
    return a.length === b.length;
  }
  if (!isDict(a) || !isDict(b)) return bare(a) === bare(b);
  if (a.entries.size !== b.entries.size) return false;
  for (const [key, read] of a.entries)
    if (!b.entries.has(key) || !(await equal(await read(), await b.entries.get(key)?.()))) return false;
  return true;
}

async function contains(item: Data, whole: Data): Promise<boolean> {
  if (typeof bare(whole) === 'string') return searchable(asText(whole), asText(item)).includes(asText(item));
  if (isDict(whole)) return whole.entries.has(keyOf(item));
  if (kindOf(whole) === 'view' && ['list', 'mapping'].includes(kindOf(item))) return refuse('"in"', item, whole);
  const others = itemsOf(whole);
  for (const [at, other] of others.entries()) {
    if (!(await equal(item, other))) continue;
    // An iterator keeps what comes after the match.
    if (Array.isArray(whole) && whole.kind === 'iterator') Object.assign(whole, others.slice(at + 1));
    return true;
  }
  return false;
}

/** The remainder takes the sign of the divisor. The quotient follows from it, so that `1 // 0.1` is 9.0. */
function divide(a: number, b: number): [quotient: number, remainder: number] {
  const rest = a % b;
  const turns = rest !== 0 && rest < 0 !== b < 0;
  const quotient = (a - rest) / b - Number(turns);
  return [-Math.round(-quotient) || 0 * (a / b), turns ? rest + b : rest || 0 * b];
}

function numeric(symbol: string, work: (a: number, b: number) => number): Operator {
  return (left, right) => {
    const [a, b] = [numberOf(left), numberOf(right)];
    if (a === undefined || b === undefined) return refuse(`"${symbol}"`, left, right);
    if ('//%'.includes(symbol) && Number(b) === 0) throw new Error('division by zero');
    const result = work(Number(a), Number(b));
    const ints = typeof a === 'bigint' && typeof b === 'bigint';
    if (!(ints ? [a, b, result].every((number) => Math.abs(Number(number)) < 2 ** 53) : Number.isFinite(result)))
      throw new Error('a number is too large for arithmetic');
    return ints && symbol !== '/' ? BigInt(result) : result;
  };
}

const html = async (value: Data): Promise<string> =>
  value instanceof Markup
    ? value.text
    : rewritten(escapable(asText(value)), (piece) => piece.replace(/[&<>"']/g, (char) => HTML[char] ?? char));

const add: Operator = async (a, b) => {
  if (typeof a === 'string' && typeof b === 'string') return a + b;
  if (typeof bare(a) === 'string' && typeof bare(b) === 'string') return new Markup((await html(a)) + (await html(b)));
  if (isListOrTuple(a) && isListOrTuple(b) && kindOf(a) === kindOf(b))
    return sequence(kindOf(a) === 'tuple' ? 'tuple' : undefined, [...a, ...b]);
  return numeric('+', (x, y) => x + y)(a, b);
};

export const COMPARISONS: Record<string, Operator> = {
  '==': equal,
  '!=': async (a, b) => !(await equal(a, b)),
  '<': (a, b) => order(a, b) < 0,
  '<=': (a, b) => order(a, b) <= 0,
  '>': (a, b) => order(a, b) > 0,
  '>=': (a, b) => order(a, b) >= 0,
  in: contains,
  'not in': async (a, b) => !(await contains(a, b)),
};

/** Loosest first. */
export const ARITHMETIC: Record<string, Operator>[] = [
  { '+': add, '-': numeric('-', (a, b) => a - b) },
  { '~': async (a, b) => (await printed(a)) + (await printed(b)) },
  {
    '*': numeric('*', (a, b) => a * b),
    '/': numeric('/', (a, b) => a / b),
    '//': numeric('//', (a, b) => divide(a, b)[0]),
    '%': numeric('%', (a, b) => divide(a, b)[1]),
  },
];
