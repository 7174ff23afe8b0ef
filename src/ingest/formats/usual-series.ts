import { LIMITS } from '../../model/limits.js';
import { viewOf } from './cursor.js';

/* Protobuf's tags: a field's number times eight, plus its wire type. */
const FIRST_MESSAGE = 10;
const SECOND_MESSAGE = 18;
const FIRST_DOUBLE = 9;
const SECOND_NUMBER = 16;
/** Milliseconds of up to 49 bits, which a double holds exactly. */
const LONGEST_TIME = 7;
const LONGEST_LENGTH = 2;

/** Reads a series of a remote write where it lies, if it is laid out as Prometheus does it: labels, and then one sample. */
export class UsualSeries {
  readonly view: DataView;
  labelsStart = 0;
  labelsEnd = 0;
  value = 0;
  time = 0;
  /** After `read`, where the next series begins. */
  position = 0;

  constructor(readonly bytes: Buffer) {
    this.view = viewOf(bytes);
  }

  /** False where it is unusual in any way, which includes being damaged. */
  read(start: number): boolean {
    this.position = start;
    const end = this.enter(FIRST_MESSAGE);
    if (end < 0 || end > this.bytes.length) return false;
    this.labelsStart = this.position;
    for (let labels = 0; this.bytes[this.position] === FIRST_MESSAGE; labels++)
      if (labels === LIMITS.labels || !this.skipLabel(end)) return false;
    this.labelsEnd = this.position;
    return this.enter(SECOND_MESSAGE) === end && this.readSample(end);
  }

  private skipLabel(seriesEnd: number): boolean {
    const end = this.enter(FIRST_MESSAGE);
    const nameEnd = this.enter(FIRST_MESSAGE);
    if (end < 0 || end >= seriesEnd || nameEnd < 0) return false;
    this.position = nameEnd;
    const valueEnd = this.enter(SECOND_MESSAGE);
    this.position = end;
    return valueEnd === end;
  }

  /** A value of 0 is left out. */
  private readSample(end: number): boolean {
    this.value = 0;
    if (this.bytes[this.position] === FIRST_DOUBLE && this.position + 9 < end) {
      this.value = this.view.getFloat64(this.position + 1, true);
      this.position += 9;
    }
    if (this.bytes[this.position++] !== SECOND_NUMBER) return false;
    const milliseconds = this.varint(LONGEST_TIME);
    this.time = milliseconds / 1000;
    return milliseconds >= 0 && this.position === end;
  }

  /** Moves past a field's tag and length. Returns where the field ends, or -1. */
  private enter(tag: number): number {
    if (this.bytes[this.position++] !== tag) return -1;
    const short = this.bytes[this.position] as number;
    if (short < 128) return ++this.position + short;
    const length = this.varint(LONGEST_LENGTH) | 0;
    return length < 0 ? -1 : this.position + length;
  }

  /** -1 where it does not end in time. */
  private varint(mostBytes: number): number {
    let value = 0;
    for (let index = 0, scale = 1; index < mostBytes; index++, scale *= 128) {
      const byte = this.bytes[this.position++] ?? 128;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    return -1;
  }
}
