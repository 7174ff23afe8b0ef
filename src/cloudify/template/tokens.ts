import { quote } from '../../util/text.js';

const TOKEN = /[ \t\n\v\f\xa0]*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|(?<!\.)\d+\.\d+|\w+|[=!<>]=|\/\/|\*\*|[^"'])/sy;
const ESCAPE = /\\([0-7]{1,3}|x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/gs;
const ESCAPES: Record<string, string> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  '\n': '',
  '\\': '\\',
  '"': '"',
  "'": "'",
};
const LONGEST_TAG = 2 ** 18;

/** The text that a quoted token stands for. */
export function unquoted(token: string): string {
  return token.slice(1, -1).replace(ESCAPE, (whole, code: string) => {
    if (/^([0-7]|..)/.test(code)) {
      const point = /^\d/.test(code) ? Number.parseInt(code, 8) : Number.parseInt(code.slice(1), 16);
      if (point < 0xd800 || (point > 0xdfff && point <= 0x10ffff)) return String.fromCodePoint(point);
    } else if (!/[xuUN\x80-\uffff]/.test(code)) return ESCAPES[code] ?? whole;
    throw new Error(`the escape ${quote(whole)} is not supported`);
  });
}

/** The tokens of one tag. */
export class Tokens {
  /** Where the source goes on after the tag. */
  readonly after: number;
  /** Whether the tag ends with `-`. */
  readonly trims: boolean;
  protected readonly tokens: string[] = [];
  protected at = 0;

  constructor(source: string, from: number, closer: string) {
    const text = source.slice(from, from + LONGEST_TAG);
    let braces = 0;
    for (TOKEN.lastIndex = 0; ; ) {
      const token = TOKEN.exec(text)?.[1];
      if (token === undefined)
        throw new Error(
          `${closer} or a quote is missing${text.length === LONGEST_TAG ? ', or the tag passes 256 KiB' : ''}`,
        );
      const start = TOKEN.lastIndex - token.length;
      this.trims = token === '-';
      this.after = from + start + Number(this.trims) + closer.length;
      if (braces <= 0 && text.startsWith(closer, start + Number(this.trims))) return;
      braces += Number(token === '{') - Number(token === '}');
      this.tokens.push(token);
    }
  }

  take(words: string): boolean {
    // It is called some twenty times for each token, and nearly always fails on the first character.
    if (words[0] !== this.next[0]) return false;
    const expected = words.split(' ');
    const found = expected.every((word, index) => this.tokens[this.at + index] === word);
    if (found) this.at += expected.length;
    return found;
  }

  expect(token: string): void {
    if (!this.take(token)) this.unexpected(quote(token));
  }

  end(): void {
    if (this.at < this.tokens.length) this.unexpected('the end of the tag');
  }

  name(): string {
    if (!/^[a-z_]\w*$/i.test(this.next)) this.unexpected('a name');
    return this.tokens[this.at++] as string;
  }

  protected get next(): string {
    return this.tokens[this.at] ?? '';
  }

  protected unexpected(wanted: string): never {
    throw new Error(`expected ${wanted}, not ${this.next ? quote(this.next) : 'the end of the tag'}`);
  }
}
