import { LIMITS } from '../../model/limits.js';
import { own, quote } from '../../util/text.js';

/** Lists and tuples are both arrays, and bytes are read as UTF-8 text. */
export type Plain = null | boolean | number | string | Plain[] | Map<Plain, Plain> | Set<Plain>;

export class PickleError extends Error {}

const MOST_DEPTH = 64;
const MOST_VALUES = 1_000_000;
const NEWEST_PROTOCOL = 5;

/** These name a class or function, call one, or reach outside the message. */
const REFUSED: Record<string, string> = {
  c: 'GLOBAL',
  '\x93': 'STACK_GLOBAL',
  R: 'REDUCE',
  b: 'BUILD',
  i: 'INST',
  o: 'OBJ',
  '\x81': 'NEWOBJ',
  '\x92': 'NEWOBJ_EX',
  '\x82': 'EXT1',
  '\x83': 'EXT2',
  '\x84': 'EXT4',
  P: 'PERSID',
  Q: 'BINPERSID',
  '\x97': 'NEXT_BUFFER',
  '\x98': 'READONLY_BUFFER',
};
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '\\': '\\', "'": "'", '"': '"' };
const NOT_FINITE: Record<string, number> = {
  inf: Number.POSITIVE_INFINITY,
  '-inf': Number.NEGATIVE_INFINITY,
  nan: Number.NaN,
};

function fail(message: string): never {
  throw new PickleError(message);
}

function integerIn(line: string): number {
  return /^-?\d+L?$/.test(line) ? Number(line.replace('L', '')) : fail(`${quote(line)} is not an integer`);
}

/** Protocol 0 writes booleans as integers with a leading zero. */
function integerOrFlagIn(line: string): number | boolean {
  return line === '00' || line === '01' ? line === '01' : integerIn(line);
}

function floatIn(line: string): number {
  return /^-?\d+(\.\d*)?(e[-+]?\d+)?$/i.test(line)
    ? Number(line)
    : (own(NOT_FINITE, line) ?? fail(`${quote(line)} is not a number`));
}

/** Python 2's `repr` of a byte string. */
function unquote(line: string): string {
  if (line.length < 2 || !/^['"]/.test(line) || line[0] !== line.at(-1)) fail('a string is not in quotes');
  const bytes = line
    .slice(1, -1)
    .replace(/\\(?:x([\da-f]{2})|(.))/gi, (all, hex: string | undefined, letter: string) =>
      hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (own(ESCAPES, letter) ?? all),
    );
  return Buffer.from(bytes, 'latin1').toString();
}

/** Python's raw-unicode-escape: Latin-1, with `\u` and `\U` for the rest. */
function unescapeUnicode(line: string): string {
  return line.replace(/\\(?:u[\da-fA-F]{4}|U[\da-fA-F]{8})/g, (code) => {
    const point = Number.parseInt(code.slice(2), 16);
    return point <= 0x10ffff ? String.fromCodePoint(point) : fail(`${code} is not a character`);
  });
}

/** The memo lets a few bytes repeat a value exponentially, or put it inside itself. */
function checkExpansion(root: Plain): void {
  let values = 0;
  let characters = 0;
  const visit = (value: Plain, depth: number): void => {
    if (depth > MOST_DEPTH) fail(`it is nested deeper than the limit of ${MOST_DEPTH} levels`);
    if (++values > MOST_VALUES) fail(`with its references expanded, it passes the limit of ${MOST_VALUES} values`);
    if (typeof value === 'string') characters += value.length;
    if (characters > LIMITS.pushBytes)
      fail(`with its references expanded, it passes the limit of ${LIMITS.pushBytes} bytes`);
    if (typeof value !== 'object' || value === null) return;
    if (value instanceof Map) for (const key of value.keys()) visit(key, depth + 1);
    for (const child of value.values()) visit(child, depth + 1);
  };
  visit(root, 0);
}

/** The opcodes that make a value, with Python's names for them. */
const MAKERS = new Map<string, (machine: Machine) => Plain>([
  ['N', () => null], // NONE
  ['\x88', () => true], // NEWTRUE
  ['\x89', () => false], // NEWFALSE
  ['I', (machine) => integerOrFlagIn(machine.line())], // INT
  ['L', (machine) => integerIn(machine.line())], // LONG
  ['K', (machine) => machine.unsigned(1)], // BININT1
  ['M', (machine) => machine.unsigned(2)], // BININT2
  ['J', (machine) => machine.signed(4)], // BININT
  ['\x8a', (machine) => machine.signed(machine.unsigned(1))], // LONG1
  ['\x8b', (machine) => machine.signed(machine.unsigned(4))], // LONG4
  ['F', (machine) => floatIn(machine.line())], // FLOAT
  ['G', (machine) => machine.take(8).readDoubleBE()], // BINFLOAT
  ['S', (machine) => unquote(machine.line())], // STRING
  ['V', (machine) => unescapeUnicode(machine.line())], // UNICODE
  ['U', (machine) => machine.text(1)], // SHORT_BINSTRING
  ['C', (machine) => machine.text(1)], // SHORT_BINBYTES
  ['\x8c', (machine) => machine.text(1)], // SHORT_BINUNICODE
  ['T', (machine) => machine.text(4)], // BINSTRING
  ['B', (machine) => machine.text(4)], // BINBYTES
  ['X', (machine) => machine.text(4)], // BINUNICODE
  ['\x8d', (machine) => machine.text(8)], // BINUNICODE8
  ['\x8e', (machine) => machine.text(8)], // BINBYTES8
  ['\x96', (machine) => machine.text(8)], // BYTEARRAY8
  [']', () => []], // EMPTY_LIST
  [')', () => []], // EMPTY_TUPLE
  ['l', (machine) => machine.popToMark()], // LIST
  ['t', (machine) => machine.popToMark()], // TUPLE
  ['\x85', (machine) => machine.popLast(1)], // TUPLE1
  ['\x86', (machine) => machine.popLast(2)], // TUPLE2
  ['\x87', (machine) => machine.popLast(3)], // TUPLE3
  ['}', () => new Map()], // EMPTY_DICT
  ['d', (machine) => machine.setItems(machine.popToMark(), new Map())], // DICT
  ['\x8f', () => new Set()], // EMPTY_SET
  ['\x91', (machine) => new Set(machine.popToMark())], // FROZENSET
]);

class Machine {
  private offset = 0;
  private stack: Plain[] = [];
  /** The stacks that each MARK put aside. */
  private readonly marked: Plain[][] = [];
  private readonly memo = new Map<number, Plain>();

  constructor(private readonly bytes: Buffer) {}

  run(): Plain {
    for (;;) {
      const opcode = String.fromCharCode(this.unsigned(1));
      if (opcode === '.') return this.pop();
      const make = MAKERS.get(opcode);
      if (!make) this.act(opcode);
      else {
        // Making a value may end a MARK, and so change the stack.
        const value = make(this);
        this.stack.push(value);
      }
    }
  }

  /** @param width Of the length before it. */
  text(width: number): string {
    return this.take(this.unsigned(width)).toString();
  }

  /** The opcodes that make no new value. */
  private act(opcode: string): unknown {
    switch (opcode) {
      case '(':
        if (this.marked.push(this.stack) > MOST_DEPTH)
          fail(`it is nested deeper than the limit of ${MOST_DEPTH} levels`);
        this.stack = [];
        return;
      case '0':
        return this.stack.length > 0 ? this.pop() : this.popToMark();
      case '1':
        return this.popToMark();
      case '2':
        return this.stack.push(this.top());
      case 'a':
      case 'e':
        return this.append(opcode === 'a' ? this.popLast(1) : this.popToMark());
      case 's':
      case 'u':
        return this.setItems(opcode === 's' ? this.popLast(2) : this.popToMark(), this.top());
      case '\x90':
        return this.append(this.popToMark());
      case 'p':
        return this.memo.set(integerIn(this.line()), this.top());
      case 'q':
      case 'r':
        return this.memo.set(this.unsigned(opcode === 'q' ? 1 : 4), this.top());
      case '\x94':
        return this.memo.set(this.memo.size, this.top());
      case 'g':
        return this.recall(integerIn(this.line()));
      case 'h':
      case 'j':
        return this.recall(this.unsigned(opcode === 'h' ? 1 : 4));
      case '\x80':
        return this.unsigned(1) > NEWEST_PROTOCOL && fail(`its protocol is newer than ${NEWEST_PROTOCOL}`);
      // A frame only tells a streaming reader how much to fetch.
      case '\x95':
        return this.take(8);
      default: {
        const name = own(REFUSED, opcode);
        return fail(name ? `${name} is refused: only plain data is read` : `byte ${this.offset - 1} is not an opcode`);
      }
    }
  }

  private append(items: Plain[]): void {
    const target = this.top();
    if (Array.isArray(target)) for (const item of items) target.push(item);
    else if (target instanceof Set) for (const item of items) target.add(item);
    else fail('it appends to what is not a list');
  }

  setItems(items: Plain[], target: Plain): Plain {
    if (!(target instanceof Map) || items.length % 2 !== 0) return fail('a dictionary is malformed');
    for (let index = 0; index < items.length; index += 2) target.set(items[index] as Plain, items[index + 1] as Plain);
    return target;
  }

  private recall(key: number): void {
    if (!this.memo.has(key)) fail(`it refers to the value ${key}, which it never stored`);
    this.stack.push(this.memo.get(key) as Plain);
  }

  private top(): Plain {
    return this.stack.length > 0 ? (this.stack.at(-1) as Plain) : fail('an opcode has no value to work on');
  }

  private pop(): Plain {
    return this.popLast(1)[0] as Plain;
  }

  popLast(count: number): Plain[] {
    return this.stack.length >= count ? this.stack.splice(-count) : fail('an opcode has no value to work on');
  }

  popToMark(): Plain[] {
    const items = this.stack;
    this.stack = this.marked.pop() ?? fail('an opcode has no MARK before it');
    return items;
  }

  take(length: number): Buffer {
    if (length > this.bytes.length - this.offset) fail('it is cut short');
    this.offset += length;
    return this.bytes.subarray(this.offset - length, this.offset);
  }

  line(): string {
    const end = this.bytes.indexOf(10, this.offset);
    if (end < 0) fail('it is cut short');
    return this.take(end + 1 - this.offset)
      .toString('latin1')
      .slice(0, -1);
  }

  unsigned(width: number): number {
    if (width > this.bytes.length - this.offset) fail('it is cut short');
    let value = 0;
    for (let index = width - 1; index >= 0; index--) value = value * 256 + (this.bytes[this.offset + index] as number);
    this.offset += width;
    return value;
  }

  /** Two's complement, lowest byte first. */
  signed(width: number): number {
    if (width === 0) return 0;
    const hex = Buffer.from(this.take(width)).reverse().toString('hex');
    return Number(BigInt.asIntN(width * 8, BigInt(`0x${hex}`)));
  }
}

/** Reads Python's pickle format, protocols 0 to 5, as far as it holds plain data. Throws a PickleError. */
export function unpickle(bytes: Buffer): Plain {
  const value = new Machine(bytes).run();
  checkExpansion(value);
  return value;
}
