import { isJsonObject, type Json, jsonIn } from '../../util/json.js';
import { didYouMean, own, quote } from '../../util/text.js';
import { concatText } from '../intrinsics.js';
import { isTruthy, keysOf, Lazy, memberOf, Properties, plain, pythonJson, type Value } from './values.js';

type Path = (string | number)[];

/** `a.b[0]` */
function pathOf(key: string): Path {
  return key.split('.').flatMap((part): Path => {
    const [, name = part, indexes = ''] = /^([^[]+)((?:\[\d+\])+)$/.exec(part) ?? [];
    return [name, ...(indexes.match(/\d+/g) ?? []).map(Number)];
  });
}

function withValue(holder: Json | undefined, [key, ...rest]: Path, value: Json): Json {
  if (key === undefined) return value;
  if (typeof key === 'number') {
    const list = holder ?? [];
    if (!Array.isArray(list) || key > list.length) throw new Error(`there is no item [${key}] to set`);
    return list.toSpliced(key, 1, withValue(list[key], rest, value));
  }
  const mapping = holder ?? {};
  if (!isJsonObject(mapping)) throw new Error(`${quote(key)} cannot be set inside a value that is not a mapping`);
  return { ...mapping, [key]: withValue(own(mapping, key), rest, value) };
}

async function find(mapping: Value, key: string): Promise<Value> {
  let value = mapping;
  for (const step of keysOf(mapping)?.includes(key) ? [key] : pathOf(key)) value = await memberOf(value, step);
  return value;
}

/** `ctx ... KEY` reads from a mapping, and `ctx ... KEY VALUE` writes to it. */
async function access(mapping: Value, words: Json[], place: string): Promise<Value> {
  const [key = '', second = ''] = words.map(concatText);
  const keys = keysOf(mapping) ?? [];
  const save = mapping instanceof Properties ? mapping.save : undefined;
  if (words.length === 1) {
    const value = await find(mapping, key);
    if (value !== undefined) return value;
    if (key === 'keys') return keys;
    throw new Error(`${place} has no ${quote(key)}${didYouMean(key, keys)}`);
  }
  if (key === 'get') return (await find(mapping, second)) ?? words[2];
  if (!save) throw new Error(`${place} is read-only; name a nested key as a.b[0]`);
  if (key === 'pop') {
    const value = await memberOf(mapping, second);
    await save({}, [second]);
    return value ?? words[2];
  }
  if (words.length > 2) throw new Error(`${place} takes a key and at most one value; quote a value that has spaces`);
  const [first = '', ...rest] = keys.includes(key) ? [key] : pathOf(key);
  await save({ [first]: withValue(await plain(await memberOf(mapping, first)), rest, words[1] as Json) });
  return null;
}

async function walk(value: Value, words: Json[], place: string): Promise<Value> {
  if (typeof value === 'function') return value(...words);
  if (words.length === 0) return value;
  const word = concatText(words[0] as Json);
  const next = async (key: string): Promise<Value> =>
    walk(await memberOf(value, key), words.slice(1), `${place} ${key}`.trim());
  if (value instanceof Lazy && !(value instanceof Properties)) {
    const [name, names] = [word.replaceAll('-', '_'), Object.keys(value.members)];
    if (names.includes(name)) return next(name);
    if (name === 'keys') return names;
    throw new Error(`${place || 'the context'} has no ${quote(word)}${didYouMean(name, names)}`);
  }
  if (keysOf(value)) return access(value, words, place);
  if (Array.isArray(value) && word === 'length') return value.length;
  if (Array.isArray(value) && (await memberOf(value, word)) !== undefined) return next(word);
  throw new Error(`${place} has no ${quote(word)}`);
}

/** Resolves to what the `ctx` command prints for these arguments. */
export async function runCtx(context: Lazy, args: readonly string[]): Promise<string> {
  const rest = [...args];
  let asJson = false;
  let prefix = '@';
  while (rest[0]?.startsWith('-')) {
    const [option = '', attached] = (rest.shift() as string).split(/=(.*)/s);
    if (option === '-j' || option === '--json-output') asJson = true;
    else if (option === '--json-arg-prefix') prefix = attached ?? rest.shift() ?? prefix;
    else if (!['-t', '--timeout', '--socket-url'].includes(option)) throw new Error(`unknown option ${quote(option)}`);
    else if (attached === undefined) rest.shift();
  }
  if (rest.at(-1) === '-j' || rest.at(-1) === '--json-output') asJson = Boolean(rest.pop());
  const words = rest.map((word): Json => {
    if (!word.startsWith(prefix)) return word;
    const value = jsonIn(word.slice(prefix.length));
    if (value !== undefined) return value as Json;
    throw new Error(`argument ${rest.indexOf(word) + 1} starts with ${prefix}, but what follows is not JSON`);
  });
  const value = await plain(await walk(context, words, ''));
  if (asJson) return pythonJson(value);
  if (!isTruthy(value)) return '';
  return typeof value === 'object' ? pythonJson(value) : concatText(value);
}
