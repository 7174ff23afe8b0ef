/*
 * The binary form of a stream's entry. Each entry stands alone, so it can be read whatever was trimmed or lost before it.
 *
 *   entry   version (1 byte), taker (4), arrival (8), then records
 *   record  flags (1), then of group, member, time, value and start those that the flags call for
 *   text    how many code units it shares with the start and with the end of the text before it, then the count of
 *           the others, and those
 *
 * A series is named by a group, which many share, and a member. Counts and code units are varints.
 */

export const VERSION = 1;
export const HEADER_BYTES = 13;

/** With none of its flags, a part of a record is that of the record before. */
export const NEW_GROUP = 1;
export const EARLIER_GROUP = 2;
export const NEW_MEMBER = 4;
/** Says that a double follows. The other parts have no start. */
export const HAS_START = 128;
/** The two bits of the flags that say how a number is written. */
export const TIME_SHIFT = 3;
export const VALUE_SHIFT = 5;
/** In thousandths from the number before, where that is exact. */
export const STEP = 1;
export const DOUBLE = 2;

const LONGEST_STEP = 2 ** 29;
/** All of a record but its texts' code units. */
const RECORD_BYTES = 64;

/** What the series of one group have in common. It may be used in one stream only. */
export class Group {
  /** The last entry that named it, and its place among that entry's groups. */
  entry = 0;
  index = 0;

  constructor(readonly text: string) {}
}

let entries = 0;

/** Writes one stream's entries, one after the other. */
export class Packer {
  /** 0 while no entry is open. */
  length = 0;
  taker = 0;
  arrival = 0;
  private bytes = Buffer.allocUnsafeSlow(1024);
  private view = new DataView(this.bytes.buffer);
  private entry = 0;
  private groups = 0;
  private group: Group | undefined;
  private groupText = '';
  private member = '';
  private time = 0;
  private value = 0;

  /** @param taker Names the owner that has taken these samples already, or is 0. */
  open(taker: number, arrival: number): void {
    this.taker = taker;
    this.arrival = arrival;
    this.entry = ++entries;
    this.groups = this.time = this.value = 0;
    this.group = undefined;
    this.groupText = this.member = '';
    this.bytes[0] = VERSION;
    this.view.setUint32(1, taker, true);
    this.view.setFloat64(5, arrival, true);
    this.length = HEADER_BYTES;
  }

  add(group: Group, member: string, time: number, value: number, start?: number): void {
    const most = this.length + RECORD_BYTES + 3 * (group.text.length + member.length);
    if (most > this.bytes.length) this.grow(2 * most);
    const at = this.length++;
    let flags = group === this.group ? 0 : this.writeGroup(group);
    if (member !== this.member) {
      flags |= NEW_MEMBER;
      this.writeText(member, this.member);
      this.member = member;
    }
    flags |= this.writeNumber(time, this.time) << TIME_SHIFT;
    flags |= this.writeNumber(value, this.value) << VALUE_SHIFT;
    this.time = time;
    this.value = value;
    if (start !== undefined) {
      flags |= HAS_START;
      this.writeDouble(start);
    }
    this.bytes[at] = flags;
  }

  close(): Buffer {
    const entry = Buffer.allocUnsafe(this.length);
    this.bytes.copy(entry, 0, 0, this.length);
    this.length = 0;
    return entry;
  }

  private writeGroup(group: Group): number {
    this.group = group;
    if (group.entry === this.entry) {
      this.writeCount(group.index);
      return EARLIER_GROUP;
    }
    group.entry = this.entry;
    group.index = this.groups++;
    this.writeText(group.text, this.groupText);
    this.groupText = group.text;
    return NEW_GROUP;
  }

  private writeText(text: string, before: string): void {
    const shared = Math.min(text.length, before.length);
    let head = 0;
    while (head < shared && text.charCodeAt(head) === before.charCodeAt(head)) head++;
    let tail = 0;
    while (
      head + tail < shared &&
      text.charCodeAt(text.length - 1 - tail) === before.charCodeAt(before.length - 1 - tail)
    )
      tail++;
    this.writeCount(head);
    this.writeCount(tail);
    this.writeCount(text.length - head - tail);
    for (let index = head; index < text.length - tail; index++) this.writeCount(text.charCodeAt(index));
  }

  private writeNumber(number: number, before: number): number {
    if (number === before && number !== 0) return 0;
    const base = Math.round(before * 1000);
    const step = Math.round(number * 1000) - base;
    if (Math.abs(step) < LONGEST_STEP && Object.is((base + (step | 0)) / 1000, number)) {
      this.writeCount((step << 1) ^ (step >> 31));
      return STEP;
    }
    this.writeDouble(number);
    return DOUBLE;
  }

  private writeDouble(number: number): void {
    this.view.setFloat64(this.length, number, true);
    this.length += 8;
  }

  private writeCount(count: number): void {
    let left = count;
    for (; left > 127; left >>>= 7) this.bytes[this.length++] = left | 128;
    this.bytes[this.length++] = left;
  }

  private grow(size: number): void {
    const bytes = Buffer.allocUnsafeSlow(size);
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}
