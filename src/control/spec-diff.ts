import { isDeepStrictEqual } from 'node:util';
import { DRIVERS } from '../drivers/list.js';
import { sourceShows } from '../model/source-spec.js';
import { isJsonObject, type Json, type JsonObject, member } from '../util/json.js';
import { own } from '../util/text.js';
import { pacer } from '../util/turns.js';

export interface KeyChange {
  key: string;
  change: 'added' | 'removed' | 'changed';
  from?: Json;
  to?: Json;
  hidden: boolean;
}

interface Difference {
  from: Json | undefined;
  to: Json | undefined;
  path: string[];
}

/**
 * Text is shown only at these keys and beneath them, so a new key is hidden until someone has thought about it.
 * Addresses, headers, commands and variables often hold secrets.
 */
const SHOWN = [
  'deployment',
  'description',
  'groups',
  'templates',
  'metric_tags',
  'labels',
  'notifications.*.events',
  'base_dir',
  'visibility',
  'auth_groups',
  'nodes.*.depends_on',
  'nodes.*.hosts',
  'nodes.*.scale_in',
  'nodes.*.driver.type',
].map((pattern) => pattern.split('.'));

function isSecretReference(value: Json | undefined): boolean {
  return isJsonObject(value) && Object.keys(value).join() === 'get_secret';
}

function isSection(value: Json | undefined): value is JsonObject {
  return isJsonObject(value) && !isSecretReference(value);
}

function isListOfSections(value: Json | undefined): boolean {
  return Array.isArray(value) && value.some(isSection) && value.every(isSection);
}

function byIndex(value: Json | undefined): Json | undefined {
  return Array.isArray(value) ? Object.fromEntries(value.entries()) : value;
}

/** Each driver says which of its own keys may show. `whole` is the document that `path` is in. */
function driverShows([top, node = '', section, key = '']: string[], whole: Json | undefined): boolean {
  if (top !== 'nodes' || section !== 'driver') return false;
  const type = [top, node, section, 'type'].reduce((at, name) => (isJsonObject(at) ? own(at, name) : undefined), whole);
  return DRIVERS.get(String(type))?.shown?.includes(key) === true;
}

function mayShow(path: string[], value: Json | undefined, whole: Json | undefined): boolean {
  if (value === undefined || typeof value === 'number' || typeof value === 'boolean') return true;
  if (isSecretReference(value) || driverShows(path, whole)) return true;
  const node = path[0] === 'nodes' && member(member(whole, 'nodes'), path[1] ?? '');
  if (node && sourceShows(node, path.slice(2))) return true;
  return SHOWN.some((keys) => keys.every((key, at) => key === '*' || key === path[at]));
}

/** `written` is the document as it was given. Of a new section, only the keys that it spells out are told, if any. */
export async function diffKeys(from: Json | undefined, to: Json | undefined, written: unknown): Promise<KeyChange[]> {
  const changes: KeyChange[] = [];
  const pace = pacer();
  for (const found of compared(from, to, written, [])) {
    if (found) changes.push(changeOf(found, from, to));
    const pause = pace();
    if (pause) await pause;
  }
  return changes;
}

/** Yields nothing for a key that is unchanged, so that the caller can pause between any two. */
function* compared(
  from: Json | undefined,
  to: Json | undefined,
  written: unknown,
  path: string[],
): Generator<Difference | undefined> {
  if ([from, to].some(isListOfSections)) {
    // A list of mappings is compared item by item, so that one item's change is not hidden with the rest.
    yield* compared(byIndex(from), byIndex(to), byIndex(written as Json), path);
  } else if (isSection(to) && (from === undefined || isSection(from))) {
    const given = isJsonObject(written) && Object.keys(written).length > 0 ? written : undefined;
    for (const name of new Set([...Object.keys(to), ...Object.keys(from ?? {})])) {
      if (from !== undefined || given === undefined || Object.hasOwn(given, name))
        yield* compared(from && own(from, name), own(to, name), given && own(given, name), [...path, name]);
    }
  } else {
    yield isDeepStrictEqual(from, to) ? undefined : { from, to, path };
  }
}

function changeOf({ from, to, path }: Difference, before: Json | undefined, after: Json | undefined): KeyChange {
  const key = path.join('.');
  if (to === undefined && isSection(from)) return { key, change: 'removed', hidden: false };
  const change = from === undefined ? 'added' : to === undefined ? 'removed' : 'changed';
  const [showsFrom, showsTo] = [mayShow(path, from, before), mayShow(path, to, after)];
  return { key, change, ...(showsFrom && { from }), ...(showsTo && { to }), hidden: !(showsFrom && showsTo) };
}
