import { LIMITS } from '../../model/limits.js';
import { badParameter, TidemarkError } from '../../util/errors.js';
import { PIECE_BYTES, type Steps } from './steps.js';

/** `bits` is a double's eight bytes, for where one NaN must be told from another. */
type Scalar = 'string' | 'int64' | 'bool' | 'double' | 'fixed64' | 'sfixed64' | 'bits';

/** By field number: its name and its type. A message in brackets is repeated. Other fields are passed over. */
export interface MessageType {
  [field: number]: [name: string, type: Scalar | MessageType | [MessageType]];
}

const VARINT = 0;
const EIGHT_BYTES = 1;
const DELIMITED = 2;
const FOUR_BYTES = 5;
const WIRE_TYPES: Record<Scalar, number> = {
  string: DELIMITED,
  int64: VARINT,
  bool: VARINT,
  double: EIGHT_BYTES,
  fixed64: EIGHT_BYTES,
  sfixed64: EIGHT_BYTES,
  bits: EIGHT_BYTES,
};

type Field = MessageType[number];
type Fields = Record<string, unknown>;

function typeOf([, kind]: Field): MessageType {
  return Array.isArray(kind) ? kind[0] : (kind as MessageType);
}

function store(fields: Fields, [name, kind]: Field, message: Fields): void {
  if (!Array.isArray(kind)) fields[name] = message;
  else if (!(fields[name] as Fields[] | undefined)?.push(message)) fields[name] = [message];
}

class WireReader {
  private messages = 0;

  constructor(
    private readonly bytes: Buffer,
    private position: number,
  ) {}

  /** Moves past one field, and returns where the next begins. */
  skipField(end: number): number {
    const wireType = this.varint(end) & 7;
    if (wireType === VARINT) this.varint(end);
    else this.position = this.endOf(wireType, end);
    return this.position;
  }

  message(type: MessageType, end: number): Fields {
    const fields = this.newMessage();
    while (this.position < end) {
      const field = this.readField(type, fields, end);
      if (field) store(fields, field, this.message(typeOf(field), this.endOf(DELIMITED, end)));
    }
    return fields;
  }

  /** As `message`, with a pause after each piece. */
  *longMessage(type: MessageType, end: number): Steps<Fields> {
    const fields = this.newMessage();
    for (let pauseAt = this.position + PIECE_BYTES; this.position < end; ) {
      if (this.position > pauseAt) {
        yield;
        pauseAt = this.position + PIECE_BYTES;
      }
      const field = this.readField(type, fields, end);
      if (!field) continue;
      const stop = this.endOf(DELIMITED, end);
      const isLong = stop - this.position > PIECE_BYTES;
      store(fields, field, isLong ? yield* this.longMessage(typeOf(field), stop) : this.message(typeOf(field), stop));
    }
    return fields;
  }

  private newMessage(): Fields {
    // An empty message takes two bytes to send, and far more to hold.
    if (++this.messages > LIMITS.protobufMessages)
      throw new TidemarkError(
        'payload_too_large_error',
        `the body holds more than the limit of ${LIMITS.protobufMessages} protobuf messages`,
      );
    return {};
  }

  /** Reads a scalar into `fields`, or passes over an unknown field. A message is left to the caller, and its field returned. */
  private readField(type: MessageType, fields: Fields, end: number): Field | undefined {
    const tag = this.varint(end);
    if (tag < 8 || tag >= 2 ** 32) this.fail('a field has no valid number');
    const wireType = tag & 7;
    const field = type[tag >>> 3];
    if (wireType === VARINT && !field) this.varint(end);
    else if (!field) this.position = this.endOf(wireType, end);
    else {
      const [name, kind] = field;
      if (wireType !== (typeof kind === 'string' ? WIRE_TYPES[kind] : DELIMITED))
        this.fail(`the field ${name} has wire type ${wireType}`);
      if (typeof kind !== 'string') return field;
      fields[name] = this.scalar(kind, end);
    }
    return undefined;
  }

  private scalar(kind: Scalar, end: number): unknown {
    if (kind === 'int64') return this.varint(end);
    if (kind === 'bool') return this.varint(end) !== 0;
    const stop = this.endOf(WIRE_TYPES[kind], end);
    const start = this.position;
    this.position = stop;
    if (kind === 'string') return this.bytes.toString('utf8', start, Math.min(stop, start + LIMITS.itemBytes));
    if (kind === 'double') return this.bytes.readDoubleLE(start);
    if (kind === 'bits') return this.bytes.readBigUInt64LE(start);
    return Number(kind === 'fixed64' ? this.bytes.readBigUInt64LE(start) : this.bytes.readBigInt64LE(start));
  }

  /** Where the value at the present position ends. It moves past the length, if there is one. */
  private endOf(wireType: number, end: number): number {
    if (wireType !== DELIMITED && wireType !== EIGHT_BYTES && wireType !== FOUR_BYTES)
      this.fail(`wire type ${wireType} is unknown`);
    const length = wireType === DELIMITED ? this.varint(end) : wireType === EIGHT_BYTES ? 8 : 4;
    if (length < 0 || length > end - this.position) this.fail('a field runs past the end of its message');
    return this.position + length;
  }

  private varint(end: number): number {
    let value = 0;
    // A negative number is in two's complement, which a double holds exactly only with its bits flipped.
    let flipped = 0;
    for (let index = 0, scale = 1; index < 10 && this.position < end; index++, scale *= 128) {
      const byte = this.bytes[this.position++] as number;
      if (index === 9 && byte === 1) return -flipped - 1;
      value += (byte & 127) * scale;
      flipped += (~byte & 127) * scale;
      if (byte < 128) return value;
    }
    return this.fail('a number does not end');
  }

  private fail(cause: string): never {
    badParameter(`the body is not valid protobuf: ${cause}, at byte ${this.position}`);
  }
}

/** Absent fields stay absent, and text is cut at the limit of an item. 64-bit integers become the nearest double. */
export function decodeMessage(bytes: Buffer, type: MessageType, start = 0, end = bytes.length): unknown {
  return new WireReader(bytes, start).message(type, end);
}

export function decodeInSteps(bytes: Buffer, type: MessageType): Steps<unknown> {
  return new WireReader(bytes, 0).longMessage(type, bytes.length);
}

/** Where the field that begins at `start` ends. The field alone is a message of the same type as the whole. */
export function endOfField(bytes: Buffer, start: number): number {
  const end = new WireReader(bytes, start).skipField(bytes.length);
  if (end - start > LIMITS.itemBytes)
    throw new TidemarkError(
      'payload_too_large_error',
      `the item at byte ${start} is larger than the limit of ${LIMITS.itemBytes / 2 ** 20} MiB`,
    );
  return end;
}

function encodeVarint(value: number): number[] {
  return value < 128 ? [value] : [(value % 128) + 128, ...encodeVarint(Math.floor(value / 128))];
}

/** The fields in order, numbered from 1: whole numbers from 0, text, or encoded messages. */
export function encodeMessage(...fields: (number | string | Buffer)[]): Buffer {
  return Buffer.concat(
    fields.flatMap((value, index) => {
      const tag = (index + 1) * 8;
      if (typeof value === 'number') return Buffer.from([...encodeVarint(tag + VARINT), ...encodeVarint(value)]);
      const bytes = Buffer.from(value);
      return [Buffer.from([...encodeVarint(tag + DELIMITED), ...encodeVarint(bytes.length)]), bytes];
    }),
  );
}
