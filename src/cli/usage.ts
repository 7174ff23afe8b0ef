import { InvalidArgumentError } from 'commander';
import { DURATION_FORMS, parseDuration } from '../util/duration.js';
import { type Json, jsonIn } from '../util/json.js';

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  tidemark ${line}`).join('\n')}`;
}

export function wholeNumberArgument(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export function durationArgument(text: string): number {
  const seconds = parseDuration(text);
  if (!seconds) throw new InvalidArgumentError(`It must be ${DURATION_FORMS}.`);
  return seconds;
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** JSON where it is. A number that would lose digits, as the version 1.10 would, stays text. */
export function typedValue(text: string): Json {
  const value = jsonIn(text) as Json | undefined;
  return value === undefined || (typeof value === 'number' && String(value) !== text) ? text : value;
}
