import { CsvError, parse } from 'csv-parse/sync';
import { isMissing, looksLikeNumber } from './numbers.js';
import { type Cells, refuse, type Source } from './source.js';
import { looksLikeClock, looksLikeDate } from './times.js';

export type Kind = 'date' | 'clock' | 'number' | 'text' | 'empty';

export interface Row {
  line: number;
  cells: string[];
}

export interface Table {
  delimiter: string;
  /** Undefined where the file has no header. */
  header: Row | undefined;
  /** What most cells of each column hold. */
  kinds: Kind[];
  rows: Row[];
}

export const TIME_NAME = /^[_@]?(?:(?:date|unix|epoch)?[ _]?time[ _]?(?:stamp)?|date|ts|t|ds|epoch|seconds)(?![a-z])/i;
const SAMPLE = 200;

/** Evenly spread, so that neither a title nor an empty stretch decides. */
function sampleOf<Item>(items: Item[]): Item[] {
  const step = Math.ceil(items.length / SAMPLE);
  return items.filter((_, index) => index % step === 0);
}

export function kindOf(text = ''): Kind {
  if (isMissing(text)) return 'empty';
  if (looksLikeDate(text)) return 'date';
  if (looksLikeNumber(text)) return 'number';
  return looksLikeClock(text) ? 'clock' : 'text';
}

function commonest<Item>(items: Item[]): Item | undefined {
  const counts = new Map<Item, number>();
  for (const item of items.toReversed()) counts.set(item, (counts.get(item) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0];
}

function delimiterOf(lines: string[]): string {
  const sample = sampleOf(lines.filter((line) => /\d/.test(line) && !line.startsWith('#')));
  const bare = sample.map((line) => line.replace(/"[^"]*"/g, '').trim());
  // In "12:00:00,44" the comma could start a fraction, but far more often starts the load.
  if (bare.every((line) => looksLikeDate(line) && !/,\d+$/.test(line))) return '\t';
  const everyShare = ['\t', ';', '|', ',', ' '].map((mark) => ({
    mark,
    share: bare.filter((line) => line.includes(mark)).length / bare.length,
  }));
  // Dates hold spaces and numbers hold commas, so those two come last.
  return everyShare.find(({ share }) => share > 0.5)?.mark ?? ',';
}

function split(text: string, source: Source): { delimiter: string; rows: Row[] } {
  const lines = text.split(/\r\n|\r|\n/);
  const stated = /^"?sep=(.)"?[,;\t]*$/i.exec(lines[0] ?? '')?.[1];
  if (stated) lines[0] = '';
  const delimiter = stated ?? delimiterOf(lines);
  const tidy = lines.map((line) => (line.startsWith('#') && /[^,;\t]/.test(line[1] ?? '') ? '' : line));
  // The parser takes five times as long as splitting, which is enough where nothing is quoted.
  if (delimiter === ' ' || !text.includes('"')) {
    const cellsOf = (line: string): string[] => (delimiter === ' ' ? line.trim().split(/ +/) : line.split(delimiter));
    return { delimiter, rows: tidy.map((line, index) => ({ line: index + 1, cells: cellsOf(line) })) };
  }
  const rows: Row[] = [];
  let line = 1;
  const keep = (cells: string[]): undefined => {
    rows.push({ line, cells });
    line += cells.join('').split('\n').length;
  };
  try {
    const unpadded = delimiter !== '\t';
    parse(tidy.join('\n'), {
      delimiter,
      relax_column_count: true,
      relax_quotes: true,
      ltrim: unpadded,
      on_record: keep,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    refuse(source, error.code === 'CSV_QUOTE_NOT_CLOSED' ? 'a quotation mark is never closed' : error.message, line);
  }
  return { delimiter, rows };
}

function filled({ cells }: Row): number {
  return cells.filter(Boolean).length;
}

/** InfluxDB repeats the header for each table, whose columns may differ. */
function alignedTo({ cells: names }: Row, rows: Row[]): Row[] {
  const marker = names.find((name) => TIME_NAME.test(name)) ?? names.find(Boolean) ?? '';
  let places: number[] | undefined;
  return rows.filter((row) => {
    const { cells } = row;
    if (!cells.includes(marker)) {
      if (places) row.cells = places.map((place) => cells[place] ?? '');
      return true;
    }
    places = cells.join() === names.join() ? undefined : names.map((name) => cells.indexOf(name));
    return false;
  });
}

/** Finds the delimiter, the header and the rows of data, past titles, comments and blank rows. */
export function readTable(text: string, source: Source): Table {
  const { delimiter, rows: raw } = split(text, source);
  for (const row of raw) row.cells = row.cells.map((cell) => cell.trim());
  const all = raw.filter((row) => row.cells.some(Boolean));
  const sample = sampleOf(all)
    .map((row) => row.cells.map((cell) => kindOf(cell)))
    .filter((kinds) => kinds.includes('date') || kinds.includes('number'));
  const width = Math.max(0, ...sample.map((kinds) => kinds.length));
  const kinds = Array.from(
    { length: width },
    (_, column) => commonest(sample.map((row) => row[column] ?? 'empty').filter((kind) => kind !== 'empty')) ?? 'empty',
  );
  const anchor = kinds.includes('date') ? kinds.indexOf('date') : kinds.indexOf('number');
  if (anchor < 0) refuse(source, 'it has no row with a time; a trace is CSV, Prometheus JSON or an access log');

  const least = Math.min(2, kinds.filter((kind) => kind !== 'empty').length);
  const isData = (row: Row | undefined): boolean => kindOf(row?.cells[anchor]) === kinds[anchor];
  const isHeader = (row: Row): boolean =>
    !isData(row) && filled(row) >= least && row.cells.some((cell) => TIME_NAME.test(cell) && !/\d|:$/.test(cell));
  const firstData = all.findIndex(isData);
  // A title may itself hold a date or a number.
  const named = all.slice(0, firstData + 5).findIndex(isHeader);
  const start = named < firstData ? firstData : named + 1;
  const header =
    all.slice(0, start).findLast(isHeader) ??
    all.slice(0, start).findLast((row) => filled(row) >= least && !row.cells.some((cell) => /^[\d.,]+$/.test(cell)));
  const body = all.slice(header ? all.indexOf(header) + 1 : start);
  return { delimiter, header, kinds, rows: header ? alignedTo(header, body) : body };
}

export function cellsOf(rows: Row[], text: (cells: string[]) => string | undefined): Cells {
  return { texts: rows.map(({ cells }) => text(cells) ?? ''), lineOf: (index) => (rows[index] as Row).line };
}
