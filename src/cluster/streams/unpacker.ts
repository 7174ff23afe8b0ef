import { systemClock } from '../../util/clock.js';
import {
  DOUBLE,
  EARLIER_GROUP,
  HAS_START,
  HEADER_BYTES,
  NEW_GROUP,
  NEW_MEMBER,
  STEP,
  TIME_SHIFT,
  VALUE_SHIFT,
  VERSION,
} from './packer.js';
import { Text, TextTable } from './text-table.js';

/** Says what names mean. It is asked once for each, until they are all forgotten. */
export interface Naming<Group, Series> {
  groupOf(text: string): Group;
  seriesOf(group: Group, member: string): Series;
  forget?(series: Series[]): void;
}

/** Series come and go, so all are forgotten from time to time. */
const FORGET_SECONDS = 1800;
const MOST_SERIES = 4_000_000;
const DAMAGED = 'the entry is damaged';

/** Reads what a `Packer` wrote, record by record. The fields hold the present one. */
export class Unpacker<Group, Series> {
  taker = 0;
  arrival = 0;
  time = 0;
  value = 0;
  start: number | undefined;
  private bytes: Buffer = Buffer.alloc(0);
  private position = 0;
  private readonly groupText = new Text();
  private readonly member = new Text();
  private group = -1;
  private readonly groupsOfEntry: number[] = [];
  private groupTable = new TextTable();
  private seriesTable = new TextTable();
  private groups: Group[] = [];
  private series: Series[] = [];
  private forgotAt = systemClock.monotonic();

  constructor(private readonly naming: Naming<Group, Series>) {}

  open(entry: Buffer): void {
    if (entry[0] !== VERSION) throw new Error(`the entry has the format ${entry[0]}, of another version of Tidemark`);
    if (this.series.length > MOST_SERIES || systemClock.monotonic() > this.forgotAt + FORGET_SECONDS) this.forget();
    this.bytes = entry;
    this.taker = entry.readUInt32LE(1);
    this.arrival = entry.readDoubleLE(5);
    this.position = HEADER_BYTES;
    this.time = this.value = this.groupText.length = this.member.length = this.groupsOfEntry.length = 0;
    this.group = -1;
  }

  /** Returns the next record's series, or undefined at the end. */
  next(): Series | undefined {
    if (this.position >= this.bytes.length) return undefined;
    const flags = this.bytes[this.position++] as number;
    if (flags & NEW_GROUP) this.readGroup();
    else if (flags & EARLIER_GROUP) this.group = this.groupsOfEntry[this.readCount()] ?? -1;
    if (flags & NEW_MEMBER) this.readText(this.member);
    this.time = this.readNumber(flags >> TIME_SHIFT, this.time);
    this.value = this.readNumber(flags >> VALUE_SHIFT, this.value);
    this.start = flags & HAS_START ? this.readDouble() : undefined;
    if (this.group < 0 || this.position > this.bytes.length) throw new Error(DAMAGED);
    const number = this.seriesTable.numberOf(this.group, this.member);
    this.series[number] ??= this.naming.seriesOf(this.groups[this.group] as Group, this.member.toString());
    return this.series[number];
  }

  private readGroup(): void {
    this.readText(this.groupText);
    this.group = this.groupTable.numberOf(0, this.groupText);
    this.groups[this.group] ??= this.naming.groupOf(this.groupText.toString());
    this.groupsOfEntry.push(this.group);
  }

  private readText(text: Text): void {
    const head = this.readCount();
    const tail = this.readCount();
    const fresh = this.readCount();
    if (head + tail > text.length || fresh > this.bytes.length - this.position) throw new Error(DAMAGED);
    const length = head + fresh + tail;
    if (length > text.units.length) {
      const units = new Uint16Array(2 * length);
      units.set(text.units);
      text.units = units;
    }
    const { units } = text;
    if (tail > 0 && length !== text.length) units.copyWithin(head + fresh, text.length - tail, text.length);
    for (let index = head; index < head + fresh; index++) units[index] = this.readCount();
    text.length = length;
  }

  private readNumber(form: number, before: number): number {
    if (form & DOUBLE) return this.readDouble();
    if (!(form & STEP)) return before;
    const step = this.readCount();
    return (Math.round(before * 1000) + ((step >>> 1) ^ -(step & 1))) / 1000;
  }

  private readDouble(): number {
    this.position += 8;
    return this.bytes.readDoubleLE(this.position - 8);
  }

  /** Past the end it gives 0, which `next` notices. */
  private readCount(): number {
    let count = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.bytes[this.position++] ?? 0;
      count |= (byte & 127) << shift;
      if (byte < 128) return count & 0x3fffffff;
    }
  }

  private forget(): void {
    this.naming.forget?.(this.series);
    this.groupTable = new TextTable();
    this.seriesTable = new TextTable();
    this.groups = [];
    this.series = [];
    this.forgotAt = systemClock.monotonic();
  }
}
