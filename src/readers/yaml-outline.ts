import { EVENT_ID, type Event, getScalarValue } from 'js-yaml';
import type { Finding, KeyPath, Problem } from '../util/errors.js';

/** The line of each value of a YAML text, in the order written. It is flat, so that it passes between threads quickly. */
export interface Outline {
  lines: Int32Array;
  /** For each value, the index of the first one that is not inside it. */
  ends: Int32Array;
  /** Each value's key or position, one after another. */
  keys: string;
  keyEnds: Int32Array;
}

export function offsetOf(event: Event | undefined): number {
  if (event?.type === EVENT_ID.SCALAR) return event.valueStart;
  if (event?.type === EVENT_ID.ALIAS) return event.anchorStart;
  return event && 'start' in event ? event.start : -1;
}

/** Counts lines up to each offset that it is given. It never goes back. */
function lineCounter(text: string): (offset: number) => number {
  const breaks = /\r\n?|\n/g;
  let line = 1;
  let next = breaks.exec(text);
  return (offset) => {
    for (; next && next.index < offset; next = breaks.exec(text)) line++;
    return line;
  };
}

export function lineAt(text: string, offset: number): number {
  return lineCounter(text)(offset);
}

/** Of the first document. */
export function outlineOf(text: string, events: readonly Event[]): Outline {
  const lineOf = lineCounter(text);
  const [lines, ends, keyEnds]: [number[], number[], number[]] = [[], [], []];
  let keys = '';
  let at = 1;
  const visit = (key: string, offset: number): void => {
    const index = lines.push(lineOf(offset)) - 1;
    keys += key;
    keyEnds.push(keys.length);
    ends.push(0);
    const { type } = events[at++] as Event;
    if (type === EVENT_ID.MAPPING || type === EVENT_ID.SEQUENCE) {
      for (let position = 0; events[at]?.type !== EVENT_ID.POP; position++) {
        const first = events[at] as Event;
        if (type === EVENT_ID.SEQUENCE) visit(String(position), offsetOf(first));
        else {
          // A key is a scalar or an alias, since a text with any other has been refused.
          at++;
          visit(first.type === EVENT_ID.SCALAR ? getScalarValue(text, first) : '\0', offsetOf(first));
        }
      }
      at++;
    }
    ends[index] = lines.length;
  };
  visit('', offsetOf(events[at]));
  return { lines: Int32Array.from(lines), ends: Int32Array.from(ends), keys, keyEnds: Int32Array.from(keyEnds) };
}

/** Follows a finding's path as far as the text spells it out, so a missing key is placed at its parent. */
export function placer({ lines, ends, keys, keyEnds }: Outline, file: string): (finding: Finding) => Problem {
  const indexed = new Map<number, Map<string, number>>();
  const childrenOf = (parent: number): Map<string, number> => {
    let children = indexed.get(parent);
    if (children) return children;
    children = new Map();
    for (let child = parent + 1; child < (ends[parent] as number); child = ends[child] as number) {
      const key = keys.slice(keyEnds[child - 1], keyEnds[child]);
      if (!children.has(key)) children.set(key, child);
    }
    indexed.set(parent, children);
    return children;
  };
  const lineOf = (path: KeyPath): number | undefined => {
    let value = 0;
    for (const key of path) {
      const child = childrenOf(value).get(String(key));
      if (child === undefined) break;
      value = child;
    }
    return lines[value];
  };
  return ({ path, message }) => ({ file, line: lineOf(path), message, key: path.join('.') });
}
