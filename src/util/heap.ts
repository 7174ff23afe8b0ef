/** An item knows its place in the one heap that it may be in, so that it can be moved or removed. */
export interface Placed {
  /** -1 while it is in no heap. */
  place: number;
}

/** A binary heap. Putting and removing an item take logarithmic time. */
export class Heap<T extends Placed> {
  private readonly items: T[] = [];

  constructor(private readonly before: (one: T, other: T) => boolean) {}

  get first(): T | undefined {
    return this.items[0];
  }

  /** Adds an item, or moves one whose order has changed. */
  put(item: T): void {
    if (item.place < 0) item.place = this.items.push(item) - 1;
    while (item.place > 0) {
      const parent = this.items[(item.place - 1) >> 1] as T;
      if (!this.before(item, parent)) break;
      this.swap(item, parent);
    }
    for (;;) {
      const left = this.items[2 * item.place + 1];
      const right = this.items[2 * item.place + 2];
      const child = left && right && this.before(right, left) ? right : left;
      if (!child || !this.before(child, item)) return;
      this.swap(item, child);
    }
  }

  remove(item: T): void {
    if (item.place < 0) return;
    const last = this.items.at(-1) as T;
    this.swap(item, last);
    this.items.pop();
    item.place = -1;
    if (last !== item) this.put(last);
  }

  private swap(one: T, other: T): void {
    const { place } = one;
    one.place = other.place;
    other.place = place;
    this.items[one.place] = one;
    this.items[other.place] = other;
  }
}
