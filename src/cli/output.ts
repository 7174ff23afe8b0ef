import type { Command } from 'commander';
import { wholeList } from '../api/lists.js';
import { formatProblem, type Problem } from '../util/errors.js';

/** Agents and scripts choose some of this text, and a control character in it could drive the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

export function wantsJson(command: Command): boolean {
  return command.optsWithGlobals().json === true;
}

export function say(text: string): void {
  console.log(printable(text));
}

/** Prints `value` as JSON under `--json`, and else the text. */
export function print(command: Command, value: unknown, text: () => string): void {
  if (wantsJson(command)) console.log(JSON.stringify(value));
  else say(text());
}

export function warn(warnings: readonly (Problem | string)[]): void {
  for (const warning of warnings)
    console.error(printable(`warning: ${typeof warning === 'string' ? warning : formatProblem(warning)}`));
}

export type Cell = string | number | null | undefined;

export function table(headings: string[], rows: Cell[][]): string {
  const lines = [headings, ...rows].map((row) =>
    row.map((cell) => printable(String(cell ?? '-')).replace(/\s*\n\s*/g, ' | ')),
  );
  const widths = headings.map((_, column) =>
    lines.reduce((widest, line) => Math.max(widest, line[column]?.length ?? 0), 0),
  );
  return lines
    .map((line) =>
      line
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** Under `--json`, in the shape of the API's lists. */
export function printList<Item>(
  command: Command,
  what: string,
  items: Item[],
  headings: string[],
  row: (item: Item) => Cell[],
): void {
  print(command, wholeList(items), () =>
    items.length > 0 ? table(headings, items.map(row)) : `There are no ${what}.`,
  );
}

/** Blocks of text with a blank line between them; empty ones are left out. */
export function sections(...blocks: (string | false | undefined)[]): string {
  return blocks.filter(Boolean).join('\n\n');
}

/** In UTC, to the second. */
export function shortTime(iso: string | null): string | null {
  return iso && `${iso.slice(0, 10)} ${iso.slice(11, 19)}Z`;
}
