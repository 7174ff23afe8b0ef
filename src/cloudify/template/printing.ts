import { pythonJson } from '../operations/values.js';
import { bare, type Data, isDict, kindOf, Mapping, pairsOf, refuse, type Sequence } from './data.js';
import { each, escapable, pause, rewritten, sortedBy } from './limits.js';

const WIDEST_INDENT = 80;
const ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t', '\\': '\\\\', "'": "\\'" };
const hex = (char: string, digits: number): string => (char.codePointAt(0) ?? 0).toString(16).padStart(digits, '0');

async function quoted(text: string): Promise<string> {
  const mark = text.includes("'") && !text.includes('"') ? '"' : "'";
  const spelled = (char: string): string => {
    if (char === "'" && mark === '"') return char;
    if (char.length > 1) return `\\U${hex(char, 8)}`;
    return ESCAPES[char] ?? (char > '\xff' ? `\\u${hex(char, 4)}` : `\\x${hex(char, 2)}`);
  };
  const escaped = await rewritten(escapable(text), (piece) => piece.replace(/(?! )[\p{C}\p{Z}\\']/gu, spelled));
  return mark + escaped + mark;
}

function floatText(value: number): string {
  const size = Math.abs(value);
  if (size >= 1e16 || (size > 0 && size < 1e-4)) return value.toExponential().replace(/(?<=e.)\d$/, '0$&');
  return Number.isInteger(value) ? `${Object.is(value, -0) ? '-' : ''}${value}.0` : String(value);
}

async function repr(value: Data): Promise<string> {
  await pause();
  if (typeof value === 'string') return quoted(value);
  if (typeof value === 'number') return floatText(value);
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (value === null) return 'None';
  if (isDict(value))
    return `{${(await each(await pairsOf(value), async (pair) => (await each(pair, repr)).join(': '))).join(', ')}}`;
  if (value instanceof Mapping)
    throw new Error(
      value.entries.size ? `name one of ${[...value.entries.keys()].join(', ')}` : 'a method is not a value',
    );
  if (!Array.isArray(value)) return refuse('printing in a list or mapping', value);
  if (value.kind && value.kind !== 'tuple') throw new Error(`add "| list" to print this ${value.kind}`);
  const inside = (await each(value, repr)).join(', ');
  return value.kind ? `(${inside}${value.length === 1 ? ',' : ''})` : `[${inside}]`;
}

/** As Python 3 prints it. */
export async function printed(value: Data): Promise<string> {
  const text = value === undefined ? '' : bare(value);
  return typeof text === 'string' ? text : repr(value);
}

const inJson = (text: string): string =>
  pythonJson(text)
    .slice(1, -1)
    .replace(/[<>&'\x7f]/g, (char) => `\\u${hex(char, 4)}`);

/** Jinja sorts the keys, and escapes what HTML would read. */
export async function jsonOf(
  data: Data,
  order: (a: Data, b: Data) => number,
  indent?: number,
  depth = 0,
): Promise<string> {
  await pause();
  const value = bare(data);
  if (typeof value === 'string') return `"${await rewritten(escapable(value), inJson)}"`;
  if (value === null || typeof value === 'boolean') return String(value);
  if (typeof value === 'number' || typeof value === 'bigint') return repr(value);
  const inner = (item: Data): Promise<string> => jsonOf(item, order, indent, depth + 1);
  const laidOut = (parts: string[]): string => {
    if (indent === undefined || parts.length === 0) return parts.join(', ');
    if (indent * (depth + 1) > WIDEST_INDENT) throw new Error(`an indent passes ${WIDEST_INDENT} spaces`);
    const line = (level: number): string => '\n'.padEnd(1 + indent * level);
    return line(depth + 1) + parts.join(`,${line(depth + 1)}`) + line(depth);
  };
  if (['list', 'tuple'].includes(kindOf(value))) return `[${laidOut(await each(value as Sequence, inner))}]`;
  if (!isDict(value)) return refuse('tojson', value);
  const pairs = await sortedBy(await pairsOf(value), ([a], [b]) => order(a, b));
  return `{${laidOut(await each(pairs, async ([key, item]) => `${await inner(String(key))}: ${await inner(item)}`))}}`;
}
