import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { messageOf } from '../../util/errors.js';

const MOST_CHARACTERS = 1000;

/** A user's regular expression, or what is wrong with it. Few blueprints have one, so re2js loads on first use. */
export function compilePattern(pattern: string): RE2JS | string {
  if (pattern.length > MOST_CHARACTERS) return `a regular expression has at most ${MOST_CHARACTERS} characters`;
  const engine: typeof import('re2js') = createRequire(import.meta.url)('re2js');
  try {
    return engine.RE2JS.compile(pattern);
  } catch (error) {
    return `is not a regular expression in RE2 syntax (${messageOf(error)})`;
  }
}
