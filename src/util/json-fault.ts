import { quote } from './text.js';

/* JSON.parse's own messages differ between versions of Node, and often lack the place. These are ours. */

export interface JsonFault {
  /** In characters. */
  offset: number;
  cause: string;
}

const SPACE = /[ \t\r\n]*/y;
const SCALAR = /(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null)(?![\w.+-])/y;
/** All but control characters, the double quote and the backslash. */
const PLAIN_TEXT = /[ !#-[\]-\uffff]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const TOKEN = /[^\s,:[\]{}]{1,40}|./sy;

class Checker {
  private offset = 0;
  /** The closing bracket of each list and object that is open. */
  private readonly closers: string[] = [];

  constructor(private readonly text: string) {}

  /** A loop and no recursion, so that no depth of nesting overflows the stack. */
  check(): JsonFault | undefined {
    const { closers } = this;
    do {
      const fault = closers.at(-1) === '}' ? this.key() : undefined;
      if (fault) return fault;
      const closer = this.take('{') ? '}' : this.take('[') ? ']' : undefined;
      if (closer && !this.take(closer)) closers.push(closer);
      else {
        const fault = (closer ? undefined : this.scalar()) ?? this.endOfValue();
        if (fault) return fault;
      }
    } while (closers.length > 0);
    return undefined;
  }

  private key(): JsonFault | undefined {
    if (!this.take('"')) return this.expected('a key in double quotes');
    return this.restOfText() ?? (this.take(':') ? undefined : this.expected('a colon after the key'));
  }

  private scalar(): JsonFault | undefined {
    if (this.take('"')) return this.restOfText();
    return this.pass(SCALAR) ? undefined : this.expected('a value, such as a number or text in double quotes');
  }

  /** Moves past the brackets that close after a value, and past the comma before the next. */
  private endOfValue(): JsonFault | undefined {
    for (let closer = this.closers.at(-1); closer; closer = this.closers.at(-1)) {
      if (this.take(',')) return undefined;
      if (!this.take(closer)) return this.expected(`a comma or "${closer}"`);
      this.closers.pop();
    }
    this.pass(SPACE);
    return this.offset < this.text.length ? this.expected('nothing after the value') : undefined;
  }

  private restOfText(): JsonFault | undefined {
    const opening = this.offset - 1;
    do this.pass(PLAIN_TEXT);
    while (this.pass(ESCAPE));
    const offset = this.offset++;
    const found = this.text[offset] ?? '\n';
    if (found === '"') return undefined;
    if (found === '\n' || found === '\r') return { offset: opening, cause: 'the text has no closing quote' };
    if (found === '\\') return { offset, cause: 'the backslash begins no escape; double it' };
    return { offset, cause: `the text holds a control character; write it as ${quote(found)}` };
  }

  private expected(wanted: string): JsonFault {
    const { text, offset } = this;
    if (offset >= text.length) return { offset: text.trimEnd().length, cause: `expected ${wanted}, but it ends there` };
    this.pass(TOKEN);
    return { offset, cause: `expected ${wanted}, not ${quote(text.slice(offset, this.offset))}` };
  }

  private take(character: string): boolean {
    if (this.text.charCodeAt(this.offset) <= 32) this.pass(SPACE);
    const found = this.text[this.offset] === character;
    if (found) this.offset++;
    return found;
  }

  private pass(pattern: RegExp): boolean {
    pattern.lastIndex = this.offset;
    const found = pattern.test(this.text);
    if (found) this.offset = pattern.lastIndex;
    return found;
  }
}

/** The first fault of a text that JSON.parse has refused. Its cause may quote a few characters of the text. */
export function jsonFault(text: string): JsonFault {
  return new Checker(text).check() ?? { offset: 0, cause: 'it cannot be read' };
}

/** Both count from 1. */
export function lineAndColumn(text: string, offset: number): { line: number; column: number } {
  let [line, start] = [1, 0];
  for (let end = text.indexOf('\n'); end >= 0 && end < offset; end = text.indexOf('\n', start)) {
    line++;
    start = end + 1;
  }
  return { line, column: offset - start + 1 };
}
