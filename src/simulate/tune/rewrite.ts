import { isDeepStrictEqual } from 'node:util';
import { COLLECTION_STYLE, dump, EVENT_ID, type Event, getScalarValue, parseEvents, SCALAR_STYLE } from 'js-yaml';
import { readYaml } from '../../readers/yaml.js';
import { InvalidInputError } from '../../util/errors.js';
import type { Json, JsonObject } from '../../util/json.js';
import type { Tuned } from './tune.js';

interface Splice {
  start: number;
  end: number;
  text: string;
}

/** A value as it is written. `end` is known for scalars only. */
interface Written {
  event: Event;
  start: number;
  end?: number;
  entries: Map<string, { key?: Written; value: Written }>;
}

function readWritten(text: string, events: Iterator<Event>): Written | undefined {
  const event: Event = events.next().value;
  const entries: Written['entries'] = new Map();
  if (event.type === EVENT_ID.POP) return undefined;
  if (event.type === EVENT_ID.SCALAR) {
    const quotes = event.style === SCALAR_STYLE.PLAIN ? 0 : 1;
    return { event, start: event.valueStart - quotes, end: event.valueEnd + quotes, entries };
  }
  if (event.type === EVENT_ID.DOCUMENT) return readWritten(text, events);
  if (event.type === EVENT_ID.ALIAS) return { event, start: event.anchorStart - 1, end: event.anchorEnd, entries };
  for (let first = readWritten(text, events); first; first = readWritten(text, events)) {
    if (event.type === EVENT_ID.SEQUENCE) entries.set(String(entries.size), { value: first });
    else {
      const name = first.event.type === EVENT_ID.SCALAR ? getScalarValue(text, first.event) : '';
      entries.set(name, { key: first, value: readWritten(text, events) as Written });
    }
  }
  return { event, start: event.start, entries };
}

function inline(value: Json): string {
  return dump(value, { flowLevel: 0, lineWidth: -1, flowBracketPadding: true }).trimEnd();
}

/** A new key follows the mapping's last entry that is a scalar, or else goes first. */
function insertion(text: string, { event, start, entries }: Written, entry: string): Splice {
  const at = (offset: number, inserted: string): Splice => ({ start: offset, end: offset, text: inserted });
  const after = [...entries.values()].findLast(({ value }) => value.end !== undefined)?.value.end;
  if (event.type === EVENT_ID.MAPPING && event.style === COLLECTION_STYLE.FLOW)
    return after === undefined ? at(start + 1, ` ${entry},`) : at(after, `, ${entry}`);
  const indent = ' '.repeat(start - text.lastIndexOf('\n', start) - 1);
  const newLine = `${text.includes('\r\n') ? '\r\n' : '\n'}${indent}`;
  if (after === undefined) return at(start, `${entry}${newLine}`);
  return at(after + text.slice(after).search(/\r?\n|$/), `${newLine}${entry}`);
}

function splicesOf(text: string, written: Written, before: Json | undefined, after: Json): Splice[] {
  if (isDeepStrictEqual(before, after)) return [];
  if (written.end !== undefined) return [{ start: written.start, end: written.end, text: inline(after) }];
  return Object.entries(after as JsonObject).flatMap(([key, value]) => {
    const old = (before as JsonObject)[key];
    const entry = written.entries.get(key);
    if (entry) return splicesOf(text, entry.value, old, value);
    return isDeepStrictEqual(old, value) ? [] : insertion(text, written, `${key}: ${inline(value)}`);
  });
}

function reads(text: string, value: Json): boolean {
  try {
    return isDeepStrictEqual(readYaml(text, 'tuned').value, value);
  } catch (error) {
    if (error instanceof InvalidInputError) return false;
    throw error;
  }
}

/**
 * YAML for `after`, made by editing the text of `before`, so that comments and layout stay. Where that would read
 * differently, as when a changed value has an alias elsewhere, it is written afresh.
 */
export function rewrite(text: string, before: JsonObject, after: JsonObject): { yaml: string; layoutKept: boolean } {
  const root = readWritten(text, parseEvents(text, {}).values()) as Written;
  const edited = splicesOf(text, root, before, after)
    .sort((a, b) => a.start - b.start)
    .reduceRight((result, { start, end, text: piece }) => result.slice(0, start) + piece + result.slice(end), text);
  if (reads(edited, after)) return { yaml: edited, layoutKept: true };
  return { yaml: dump(after, { lineWidth: -1, noRefs: true, flowLevel: 5 }), layoutKept: false };
}

const MODELINE = /^# yaml-language-server:.*\r?\n/;
const COMMENT = /(?:^|[ \t]+)#.*/m;

/** Drops the comment at the end of each changed line. Any other may rest on an old value too, so a note lists those. */
export function retireComments(text: string, edited: string, { document, changes }: Tuned): string {
  const written = new Set(text.split(/\r?\n/));
  const bare = edited.replace(/.+/g, (line) => (written.has(line) ? line : line.replace(COMMENT, '')));
  // A "#" within quotes is no comment.
  const yaml = reads(bare, document) ? bare : edited;
  const [modeline = ''] = MODELINE.exec(yaml) ?? [];
  const body = yaml.slice(modeline.length);
  if (changes.length === 0 || !COMMENT.test(body)) return yaml;
  const note = [
    '# Tuned. The comments below were written for the earlier values:',
    ...changes.map(({ key, from, to }) => `#   ${key}: ${from} -> ${to}`),
    '',
  ];
  return modeline + [...note, body].join(text.includes('\r\n') ? '\r\n' : '\n');
}
