import { quote } from '../util/text.js';
import { readNumbers } from './traces/numbers.js';
import { type Cells, refuse, type Source } from './traces/source.js';
import { looksLikeDate, readTimes } from './traces/times.js';

/** In each, group 1 leads up to the cell: in JSON, or else in a line of Graphite text or line protocol. */
const VALUE = /("value" *: *"?|^[^\s{["#]\S* +(?:\S*=)?)(-?\d+(?:[.,]\d+)*)(?=[\s",}]|$)/gm;
const TIME = /("time(?:stamp)?" *: *"|^[^\s{["#]\S* +\S+ +)([^"\r\n]+)/gm;
const NOT_JSON = /^[^\s{["].*/gm;
const SEMICOLONS = /^([^\s;]+);(-?[\d.,]+);/m;
/** A sample starts with a bracket or a dotted path, or has an "=". */
const TITLE = /^(?:(?![ \t]*(?:[[{]|\S+\.[a-z]))[^=\r\n]*(?:\r\n|\r(?!\n)|\n)){1,5}/i;

/** Reads the cells as one column, so that a row that can be read only one way settles the others. */
function respell(
  text: string,
  pattern: RegExp,
  applies: (cell: string) => boolean,
  read: (cells: Cells) => number[],
): string {
  const texts: string[] = [];
  const offsets: number[] = [];
  for (const { 2: cell = '', index } of text.matchAll(pattern)) {
    if (!applies(cell)) continue;
    texts.push(cell);
    offsets.push(index);
  }
  const numbers = read({ texts, lineOf: (index) => text.slice(0, offsets[index]).split(/\r\n?|\n/).length });
  let next = 0;
  return text.replace(pattern, (whole, lead: string, cell: string) =>
    applies(cell) ? `${lead}${numbers[next++]}` : whole,
  );
}

/** In these formats 1.234 has decimals, and one stray 1,5 must not make it a thousand times as much. */
function readValues(cells: Cells, delimiter: string, source: Source): number[] {
  const comma = cells.texts.findIndex((text) => text.includes(','));
  if (comma >= 0 && cells.texts.some((text) => text.includes('.') && !text.includes(','))) {
    const message = `${quote(cells.texts[comma] as string)} has a comma, and other values have a point; ${source.advice}`;
    refuse(source, message, cells.lineOf(comma));
  }
  return readNumbers(cells, delimiter, source);
}

/** Puts samples that a person or a spreadsheet has saved into their format's own spelling. Each keeps its line. */
export function respellSamples(saved: string, file: string): string {
  const source: Source = {
    file,
    options: {},
    warnings: [],
    advice: 'write dates as 2024-03-31, and numbers as 1234.5',
  };
  const text = saved
    .replace(TITLE, (title) => title.replace(/[^\r\n]/g, ''))
    .replace(NOT_JSON, (line) => line.replace(/[\t\u00a0\u202f]/g, ' ').replace(SEMICOLONS, '$1 $2 '));
  const valued = respell(text, VALUE, Boolean, (cells) =>
    readValues(cells, SEMICOLONS.test(saved) ? ';' : ' ', source),
  );
  // Line protocol takes only whole numbers, so a time with a fraction goes in milliseconds.
  return respell(valued, TIME, looksLikeDate, (cells) =>
    readTimes(cells, ' ', source).map((time) => (Number.isInteger(time) ? time : Math.round(time * 1000))),
  );
}
