import { randomInt } from 'node:crypto';

/** Code units that are written over again and again, with no string for each. */
export class Text {
  units = new Uint16Array(256);
  length = 0;

  toString(): string {
    return Buffer.from(this.units.buffer, 0, 2 * this.length).toString('utf16le');
  }
}

/** Senders cannot choose names that collide. */
const SEED = randomInt(2 ** 30);
/** Before a text's code units: its parent, its length and its number. */
const HEAD = 3;

/** Numbers texts from 0, in the order in which they are first seen. Equal texts of different parents differ. */
export class TextTable {
  size = 0;
  /** A hash, and where its text lies in `texts`, by turns. 0 is no place. */
  private slots = new Int32Array(2 * 1024);
  private texts = new Int32Array(8 * 1024);
  private used = 1;
  /** Where the text after the last one found lies. Texts mostly come in the order in which they first did. */
  private expected = 1;

  numberOf(parent: number, { units, length }: Text): number {
    if (this.expected < this.used && this.isAt(this.expected, parent, units, length)) return this.takeAt(this.expected);
    const { slots } = this;
    let hash = Math.imul(SEED ^ parent, 0x9e3779b1);
    for (let index = 0; index < length; index++)
      hash = Math.imul(hash ^ (hash >>> 15) ^ (units[index] as number), 0x2c1b3c6d);
    hash ^= hash >>> 15;
    const mask = slots.length - 2;
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const place = slots[slot + 1] as number;
      if (place === 0) return this.add(slot, hash, parent, units.subarray(0, length));
      if (slots[slot] === hash && this.isAt(place, parent, units, length)) return this.takeAt(place);
    }
  }

  private isAt(place: number, parent: number, units: Uint16Array, length: number): boolean {
    const { texts } = this;
    if (texts[place] !== parent || texts[place + 1] !== length) return false;
    for (let index = 0; index < length; index += 2)
      if (texts[place + HEAD + (index >> 1)] !== pairAt(units, index, length)) return false;
    return true;
  }

  private takeAt(place: number): number {
    this.expected = place + HEAD + (((this.texts[place + 1] as number) + 1) >> 1);
    return this.texts[place + 2] as number;
  }

  private add(slot: number, hash: number, parent: number, units: Uint16Array): number {
    const { length } = units;
    const place = this.used;
    this.used += HEAD + Math.ceil(length / 2);
    if (this.used > this.texts.length) {
      const texts = new Int32Array(2 * this.used);
      texts.set(this.texts);
      this.texts = texts;
    }
    this.texts.set([parent, length, this.size], place);
    for (let index = 0; index < length; index += 2) this.texts[place + HEAD + index / 2] = pairAt(units, index, length);
    this.slots[slot] = hash;
    this.slots[slot + 1] = place;
    if (4 * this.size > this.slots.length) this.spread();
    return this.size++;
  }

  private spread(): void {
    const before = this.slots;
    const slots = new Int32Array(2 * before.length);
    const mask = slots.length - 2;
    for (let from = 0; from < before.length; from += 2) {
      if (before[from + 1] === 0) continue;
      let slot = ((before[from] as number) << 1) & mask;
      while (slots[slot + 1] !== 0) slot = (slot + 2) & mask;
      slots[slot] = before[from] as number;
      slots[slot + 1] = before[from + 1] as number;
    }
    this.slots = slots;
  }
}

/** Two code units in one integer. */
function pairAt(units: Uint16Array, index: number, length: number): number {
  return (units[index] as number) | (index + 1 < length ? (units[index + 1] as number) << 16 : 0);
}
