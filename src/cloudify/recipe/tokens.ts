import { InvalidInputError } from '../../util/errors.js';
import { own } from '../../util/text.js';

export const MOST_DEPTH = 64;

type Bracket = '(' | '[' | '{';

/** Groovy source as a tree: brackets are matched here, so a closure is one token that can be passed over. */
export type Token = { line: number; startsLine: boolean } & (
  | { kind: 'word' | 'operator'; text: string }
  | { kind: 'number'; value: number }
  /** Text, and the code of each interpolation. */
  | { kind: 'string'; parts: (string | Token[])[] }
  | { kind: Bracket; inner: Token[] }
);

const CLOSERS: Record<Bracket, string> = { '(': ')', '[': ']', '{': '}' };
const ESCAPES: Record<string, string> = { n: '\n', t: '\t', r: '\r', b: '\b', f: '\f', '\n': '' };
const BLANK = /\s+|(?:\/\/|^#!)[^\n]*/y;
const QUOTE = /"""|'''|["']/y;
const SLASH = /\$?\//y;
const WORD = /[\p{L}_$][\p{L}\p{N}_$]*/uy;
const NUMBER = /0[xX][\da-fA-F_]+[lLiIgG]?|\d[\d_]*(?:\.\d[\d_]*)?(?:[eE][+-]?\d+)?[lLiIgGdDfF]?/y;
const OPERATOR = /==~|<=>|\.\.<?|[-+*/%=!<>&|^]=|=~|\?[.:]|\*[.*]|->|&&|\|\||\+\+|--|<<|>>|[\s\S]/y;
const DOTTED_NAME = /[\p{L}_][\p{L}\p{N}_]*(?:\.[\p{L}_][\p{L}\p{N}_]*){0,64}/uy;
const UNICODE_ESCAPE = /u[\da-fA-F]{4}/y;

/** A word's or operator's spelling, and else the token's kind. */
export function spelling(token: Token | undefined): string {
  if (!token) return '';
  return 'text' in token ? token.text : 'inner' in token ? token.kind : `<${token.kind}>`;
}

export function innerOf(token: Token | undefined): Token[] {
  return token && 'inner' in token ? token.inner : [];
}

function toNumber(text: string): number {
  const digits = text.replaceAll('_', '').replace(/^0x/i.test(text) ? /[lig]$/i : /[ligdf]$/i, '');
  return /^0[0-7]+$/.test(digits) ? Number.parseInt(digits, 8) : Number(digits);
}

/** A slash divides where a value ends before it, and else opens a string. */
function endsValue(token: Token | undefined): boolean {
  if (token?.kind === 'operator') return token.text === '++' || token.text === '--';
  return token !== undefined && !['return', 'case', 'in', 'assert'].includes(spelling(token));
}

class Scanner {
  private offset = 0;
  private line = 1;

  constructor(
    private readonly source: string,
    private readonly file: string,
  ) {}

  tokens(opener?: Bracket, depth = 0): Token[] {
    const opened = this.line;
    if (depth > MOST_DEPTH) this.fail(opened, `it is nested deeper than the limit of ${MOST_DEPTH} levels`);
    const tokens: Token[] = [];
    for (;;) {
      const before = this.line;
      this.skipBlanks();
      const next = this.source[this.offset];
      if (next === undefined) return opener ? this.fail(opened, `this "${opener}" is never closed`) : tokens;
      if (')]}'.includes(next)) {
        if (!opener) this.fail(this.line, `this "${next}" closes nothing`);
        if (next !== CLOSERS[opener])
          this.fail(this.line, `this "${next}" does not close the "${opener}" of line ${opened}`);
        this.offset++;
        return tokens;
      }
      const continued = spelling(tokens.at(-1)) === '\\' && tokens.pop() !== undefined;
      tokens.push(this.token(this.line > before && !continued, tokens.at(-1), depth));
    }
  }

  private token(startsLine: boolean, previous: Token | undefined, depth: number): Token {
    const at = { line: this.line, startsLine };
    const next = this.source[this.offset];
    if (next === '(' || next === '[' || next === '{') {
      this.offset++;
      return { ...at, kind: next, inner: this.tokens(next, depth + 1) };
    }
    const quote = this.take(QUOTE) ?? (endsValue(previous) ? undefined : this.take(SLASH));
    if (quote) return { ...at, kind: 'string', parts: this.stringParts(quote, depth) };
    const word = this.take(WORD);
    if (word) return { ...at, kind: 'word', text: word };
    const number = this.take(NUMBER);
    if (number) return { ...at, kind: 'number', value: toNumber(number) };
    return { ...at, kind: 'operator', text: this.take(OPERATOR) as string };
  }

  private stringParts(quote: string, depth: number): (string | Token[])[] {
    const opened = this.line;
    const closer = quote === '$/' ? '/$' : quote;
    const parts: (string | Token[])[] = [];
    let text = '';
    while (!this.source.startsWith(closer, this.offset)) {
      const next = this.advance(1);
      if (next === '' || (next === '\n' && (quote === '"' || quote === "'")))
        this.fail(opened, 'this string is never closed');
      const code = next === '$' && !quote.startsWith("'") ? this.interpolation(depth) : undefined;
      if (code) {
        parts.push(text, code);
        text = '';
      } else text += next === '\\' ? this.escaped(quote) : next;
    }
    this.offset += closer.length;
    return [...parts, text];
  }

  private escaped(quote: string): string {
    if (quote.endsWith('/')) return quote === '/' && this.source[this.offset] === '/' ? this.advance(1) : '\\';
    const code = this.take(UNICODE_ESCAPE);
    if (code) return String.fromCharCode(Number.parseInt(code.slice(1), 16));
    const next = this.advance(1);
    return own(ESCAPES, next) ?? next;
  }

  private interpolation(depth: number): Token[] | undefined {
    if (this.source[this.offset] === '{') {
      this.offset++;
      return this.tokens('{', depth + 1);
    }
    return this.take(DOTTED_NAME)
      ?.split(/(\.)/)
      .map((text) => ({ line: this.line, startsLine: false, kind: text === '.' ? 'operator' : 'word', text }));
  }

  private skipBlanks(): void {
    for (;;) {
      if (this.source.startsWith('/*', this.offset)) {
        const end = this.source.indexOf('*/', this.offset + 2);
        if (end < 0) this.fail(this.line, 'this comment is never closed');
        this.advance(end + 2 - this.offset);
      } else if (this.take(BLANK) === undefined) return;
    }
  }

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.offset;
    return pattern.test(this.source) ? this.advance(pattern.lastIndex - this.offset) : undefined;
  }

  private advance(length: number): string {
    const text = this.source.slice(this.offset, this.offset + length);
    this.offset += text.length;
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) this.line++;
    return text;
  }

  private fail(line: number, message: string): never {
    throw new InvalidInputError([{ file: this.file, line, message: `invalid Groovy: ${message}` }]);
  }
}

export function tokenise(source: string, file: string): Token[] {
  return new Scanner(source.replace(/\r\n?/g, '\n'), file).tokens();
}

const JOINS_LINE_BEFORE = ['.', '?.', '?', ':', '?:', '&&', '||', '{', 'else', 'catch', 'finally'];

function isUnfinished(statement: Token[]): boolean {
  const last = statement.at(-1);
  if (spelling(statement[0]) === 'import') return false;
  if (last?.kind === 'operator') return !endsValue(last);
  return (
    spelling(last) === 'else' || (last?.kind === '(' && ['if', 'for', 'while'].includes(spelling(statement.at(-2))))
  );
}

export function statementsOf(tokens: Token[]): Token[][] {
  const statements: Token[][] = [[]];
  for (const [index, token] of tokens.entries()) {
    const current = statements.at(-1) as Token[];
    if (spelling(token) === ';') {
      if (spelling(tokens[index + 1]) !== 'else') statements.push([]);
    } else if (token.startsLine && !JOINS_LINE_BEFORE.includes(spelling(token)) && !isUnfinished(current)) {
      statements.push([token]);
    } else current.push(token);
  }
  return statements.filter((statement) => statement.length > 0);
}

/** The items of a list or the arguments of a call. A trailing comma adds none. */
export function splitAtCommas(tokens: Token[]): Token[][] {
  const items: Token[][] = [[]];
  for (const token of tokens) {
    if (spelling(token) === ',') items.push([]);
    else items.at(-1)?.push(token);
  }
  return items.filter((item) => item.length > 0);
}
