import { own, quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { type Cells, note, refuse, type Source } from './source.js';

const MISSING = /^(?:|-+|[–—?]|nan|null|nil|none|undefined|n\/?a|#n\/a|no data|[+-]?inf(?:inity)?)$/i;
const AMOUNT = /^([+−-]?)([.,]?\d(?:[\d.,'’]|\s(?=\d{3}(?!\d)))*)(e[+-]?\d+)?\s*([\p{L}%][\p{L}%/ ]*)?$/iu;
const GROUPED = /^\d{1,3}(?:\D\d{2,3})*\D\d{3}$/;
/** 1.234 or 1,234, which are a thousand times apart in different countries. */
const EITHER = /^[1-9]\d{0,2}[.,]\d{3}$/;
/** As Grafana shortens them: "1.2 K", "3 Mil", "1.2K req/s", "5 MiB/s". */
const PREFIX = /^(?:(Mil|Bil|Tri|[kKMGT]|B(?= ))(?: |$)|([kKMGT]i?)(?=B|b(?:it)?\b|p\/s))/;
const POWERS: Record<string, number> = { k: 1, K: 1, M: 2, Mil: 2, G: 3, B: 3, Bil: 3, T: 4, Tri: 4 };

type Mark = '.' | ',';

export function isMissing(text: string): boolean {
  return MISSING.test(text);
}

export function looksLikeNumber(text: string): boolean {
  const digits = AMOUNT.exec(text)?.[2];
  return digits !== undefined && (plainDigits(digits, '.') ?? plainDigits(digits, ',')) !== undefined;
}

function plainDigits(digits: string, mark: Mark): string | undefined {
  const [whole = '', fraction = '', ...more] = digits.split(mark);
  if (more.length > 0 || /\D/.test(fraction) || (/\D/.test(whole) && !(GROUPED.test(whole) && whole[0] !== '0')))
    return undefined;
  return `${whole.replace(/\D/g, '')}.${fraction}`;
}

/** The first number that can be read only one way settles it for the column. */
function decimalMark({ texts, lineOf }: Cells, delimiter: string, source: Source): Mark {
  if (source.options.decimal) return source.options.decimal === 'comma' ? ',' : '.';
  let doubtful: number | undefined;
  for (const [index, text] of texts.entries()) {
    const [, , digits = '', exponent] = (/[.,]/.test(text) && AMOUNT.exec(text)) || [];
    if (!EITHER.test(digits)) {
      const fitting = (['.', ','] as const).filter((mark) => plainDigits(digits, mark) !== undefined);
      if (fitting.length === 1) return fitting[0] as Mark;
    } else if (exponent) return digits.includes(',') ? ',' : '.';
    // Where a point groups thousands, spreadsheets part their columns with semicolons.
    else if (digits.includes(',') || delimiter === ';') doubtful ??= index;
  }
  if (doubtful === undefined) return '.';
  const message = `${quote(texts[doubtful] as string)} may have decimals or thousands; ${source.advice ?? 'say which mark is the decimal one, with --decimal point or --decimal comma'}`;
  return refuse(source, message, lineOf(doubtful));
}

function splitUnit(suffix: string): { factor: number; unit: string } {
  const [matched = '', word, letters] = PREFIX.exec(suffix) ?? [];
  const power = own(POWERS, word ?? letters?.[0] ?? '') ?? 0;
  return { factor: (letters?.endsWith('i') ? 1024 : 1000) ** power, unit: suffix.slice(matched.length).trim() };
}

/** A column's numbers, however its maker writes them. NaN stands for a cell without one. */
export function readNumbers(cells: Cells, delimiter: string, source: Source): number[] {
  const mark = decimalMark(cells, delimiter, source);
  let columnUnit = '';
  let scaled = false;
  return cells.texts.map((text, index) => {
    const plain = mark === '.' ? parseDecimal(text) : undefined;
    if (plain !== undefined || isMissing(text)) return plain ?? Number.NaN;
    const [, sign = '', digits, exponent = '', suffix = ''] = AMOUNT.exec(text) ?? [];
    const amount = digits && parseDecimal(`${sign.replace('−', '-')}${plainDigits(digits, mark)}${exponent}`);
    if (typeof amount !== 'number') {
      const how = looksLikeNumber(text)
        ? ` with a decimal ${mark === '.' ? 'point' : 'comma'} (${source.advice ?? 'see --decimal'})`
        : '';
      refuse(source, `${quote(text)} is not a number${how}`, cells.lineOf(index));
    }
    const { factor, unit } = splitUnit(suffix);
    columnUnit ||= unit;
    if (unit && unit !== columnUnit) {
      const message = `${quote(text)} is not in ${quote(columnUnit)}, as earlier values are; export the data unformatted`;
      refuse(source, message, cells.lineOf(index));
    }
    if (factor === 1) return amount;
    const value = Number((amount * factor).toPrecision(15));
    if (!scaled) note(source, `${quote(text)} is read as ${value}, and the like of it too`, cells.lineOf(index));
    scaled = true;
    return value;
  });
}
