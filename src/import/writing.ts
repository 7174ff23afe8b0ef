import { formatProblem, type Problem } from '../util/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../util/json.js';

/* Writes a converted document, so that whatever a user's text holds, it stays text. */

const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\ufeff\ufffe\uffff]/gu;
const PLAIN = /^(?!(true|false|null)$)[a-z][\w./-]*$|^(\d+[dhms])+$|^\d+(\.\d+)?%$/i;
const WIDTH = 110;

/** The nearest valid name of a deployment, node, group or policy. */
export function toName(text: string, otherwise: string): string {
  return (
    text
      .replace(/[^\w.-]+/g, '_')
      .replace(/^[_.-]+/, '')
      .slice(0, 120) || otherwise
  );
}

export function unusedName(name: string, taken: object): string {
  let free = name;
  for (let number = 2; Object.hasOwn(taken, free); number++) free = `${name}_${number}`;
  return free;
}

/** A line break in a name must not end the comment. */
export function comment(text: string): string {
  return `# ${text.replace(UNPRINTABLE, ' ')}`.trimEnd();
}

export function commentList(heading: string, problems: Problem[]): string[] {
  return problems.length === 0 ? [] : ['', heading, ...problems.map((problem) => `  ${formatProblem(problem)}`)];
}

function inline(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(', ')}]`;
  if (isJsonObject(value)) {
    const entries = Object.entries(value).map(([key, item]) => `${inline(key)}: ${inline(item)}`);
    return entries.length > 0 ? `{ ${entries.join(', ')} }` : '{}';
  }
  if (typeof value === 'string' && PLAIN.test(value)) return value;
  return JSON.stringify(value).replace(UNPRINTABLE, (odd) => `\\u${odd.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** The lines of a mapping. `comments` has what to say above a mapping within it, by its keys joined with "/". */
export function yamlLines(mapping: JsonObject, comments: Map<string, string[]>, path: string[] = []): string[] {
  const indent = '  '.repeat(path.length);
  return Object.entries(mapping).flatMap(([key, value]) => {
    const here = [...path, key];
    const above = (comments.get(here.join('/')) ?? []).map((text) => indent + comment(text));
    const line = `${indent}${inline(key)}: ${inline(value)}`;
    const isSection = here.length < 3 || key === 'policies' || line.length > WIDTH;
    return isJsonObject(value) && isSection && Object.keys(value).length > 0
      ? [...above, `${indent}${inline(key)}:`, ...yamlLines(value, comments, here)]
      : [...above, line];
  });
}
