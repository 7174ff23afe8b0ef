import { LIMITS } from '../../model/limits.js';
import { TidemarkError } from '../../util/errors.js';
import { jsonIn } from '../../util/json.js';
import { jsonFault } from '../../util/json-fault.js';
import { PIECE_BYTES, type Steps } from './steps.js';

/* JSON.parse cannot pause, and takes a second over some texts of a few megabytes. So it is given a piece at a time. */

const QUOTE = 34;
const COMMA = 44;
const COLON = 58;
const BACKSLASH = 92;
const OPEN_LIST = 91;
const CLOSE_LIST = 93;
const OPEN_OBJECT = 123;
const CLOSE_OBJECT = 125;
const WHITESPACE = [32, 9, 10, 13];
/** Of lists and objects that are each larger than a piece. */
const MOST_DEPTH = 64;

/** Whole items of a list, or members of an object. */
export interface Run {
  /** The place of the comma or the closing bracket that follows them. */
  end: number;
  items: number;
  /** Nested ones too. An empty list or object counts twice. */
  values: number;
}

/**
 * The items from `start` up to the first that ends past `enough`, or up to their closing bracket.
 * Nothing is read past `limit`, and where not even one item ends before that, there is no run.
 */
export function runOfItems(bytes: Buffer, start: number, enough: number, limit: number): Run | undefined {
  const run = { end: start, items: 0, values: 0 };
  const stop = Math.min(limit, bytes.length);
  for (let at = start, depth = 0, values = 1; at < stop; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) for (at++; at < stop && bytes[at] !== QUOTE; ) at += bytes[at] === BACKSLASH ? 2 : 1;
    else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
      depth++;
      values++;
    } else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) depth--;
    if (depth < 0 || (byte === COMMA && depth === 0)) {
      run.end = at;
      run.items++;
      run.values = values;
      if (depth < 0 || at >= enough) break;
    }
    if (byte === COMMA) values++;
  }
  return run.items > 0 ? run : undefined;
}

/** What is wrong with a piece of JSON, and where. @param start The piece's place in the whole, in bytes. */
export function faultAtByte(piece: string, start: number): string {
  // Only one text or number can be this long, and searching it would hold the event loop.
  if (piece.length > 2 * LIMITS.itemBytes) return `a long value cannot be read, at byte ${start}`;
  const { offset, cause } = jsonFault(piece);
  return `${cause}, at byte ${start + Buffer.byteLength(piece.slice(0, offset))}`;
}

function parsePiece(piece: string, start: number): unknown {
  const value = jsonIn(piece);
  if (value === undefined) throw new SyntaxError(faultAtByte(piece, start));
  return value;
}

class PieceReader {
  position = 0;
  private values = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly mostValues: number,
  ) {}

  /** Moves past the value and the white space around it. */
  *value(depth: number): Steps<unknown> {
    yield* this.skipSpace();
    const first = this.bytes[this.position];
    const nests = first === OPEN_LIST || first === OPEN_OBJECT;
    if (nests && depth >= MOST_DEPTH) this.fail(`it is nested deeper than ${MOST_DEPTH} levels`);
    const value = yield* nests ? this.container(first === OPEN_LIST, depth + 1) : this.scalar();
    yield* this.skipSpace();
    return value;
  }

  fail(cause: string): never {
    throw new SyntaxError(`${cause}, at byte ${this.position}`);
  }

  private *container(isList: boolean, depth: number): Steps<unknown> {
    const { bytes } = this;
    const closer = isList ? CLOSE_LIST : CLOSE_OBJECT;
    const list: unknown[] = [];
    // With no prototype, "__proto__" is a key like any other, as it is to JSON.parse.
    const object: Record<string, unknown> = Object.create(null);
    this.position++;
    yield* this.skipSpace();
    for (let more = bytes[this.position] !== closer; more; ) {
      const start = this.position;
      const run = runOfItems(bytes, start, start + PIECE_BYTES, start + PIECE_BYTES);
      this.count(run?.values ?? 1);
      yield;
      if (run) {
        const text = bytes.toString('utf8', start, run.end);
        if (text.trim() === '') this.fail('a value is missing');
        if (isList) for (const item of parsePiece(`[${text}]`, start - 1) as unknown[]) list.push(item);
        else Object.assign(object, parsePiece(`{${text}}`, start - 1));
        this.position = run.end;
      } else if (isList) list.push(yield* this.value(depth));
      else object[yield* this.key(depth)] = yield* this.value(depth);
      more = bytes[this.position] === COMMA;
      if (more) this.position++;
    }
    if (bytes[this.position] !== closer) this.fail('expected a comma or a closing bracket');
    this.position++;
    return isList ? list : object;
  }

  private *key(depth: number): Steps<string> {
    const key = yield* this.value(depth);
    if (typeof key !== 'string' || this.bytes[this.position] !== COLON) this.fail('expected a key and a colon');
    this.position++;
    return key;
  }

  private *scalar(): Steps<unknown> {
    const start = this.position;
    while (!this.passScalar(this.bytes[start] === QUOTE, start)) yield;
    const text = this.bytes.toString('utf8', start, this.position);
    yield;
    return parsePiece(text, start);
  }

  /** Moves on by a piece at most. True once the text, number or word has ended. */
  private passScalar(isText: boolean, start: number): boolean {
    const { bytes } = this;
    for (const stop = this.position + PIECE_BYTES; this.position < stop; this.position++) {
      const byte = bytes[this.position];
      if (byte === undefined) return true;
      if (!isText && (byte === COMMA || byte === CLOSE_LIST || byte === CLOSE_OBJECT)) return true;
      if (isText && byte === BACKSLASH) this.position++;
      else if (isText && byte === QUOTE && this.position > start) {
        this.position++;
        return true;
      }
    }
    return false;
  }

  private *skipSpace(): Steps {
    while (WHITESPACE.includes(this.bytes[this.position] as number)) if (++this.position % PIECE_BYTES === 0) yield;
  }

  private count(values: number): void {
    this.values += values;
    if (this.values > this.mostValues)
      throw new TidemarkError(
        'payload_too_large_error',
        `the body holds more than the limit of ${this.mostValues} JSON values`,
      );
  }
}

/** As `JSON.parse`, from UTF-8. @param mostValues A value takes up to thirty times its text in memory. */
export function* readJson(bytes: Buffer, mostValues: number): Steps<unknown> {
  if (bytes.length <= PIECE_BYTES) return parsePiece(bytes.toString(), 0);
  const reader = new PieceReader(bytes, mostValues);
  const value = yield* reader.value(0);
  return reader.position < bytes.length ? reader.fail('more follows the value') : value;
}
