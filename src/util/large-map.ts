const PART_SIZE = 2 ** 17;

/**
 * A map that may grow to millions of entries. A Map that doubles moves all of its entries in one go, which
 * holds up the event loop. This one begins a further Map instead. Its values may not be undefined.
 */
export class LargeMap<Key, Value> {
  private readonly parts = [new Map<Key, Value>()];

  constructor(private readonly partSize = PART_SIZE) {}

  get isEmpty(): boolean {
    return this.parts.every(({ size }) => size === 0);
  }

  get(key: Key): Value | undefined {
    for (const part of this.parts) {
      const value = part.get(key);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  set(key: Key, value: Value): this {
    const { parts } = this;
    const part = parts.find((each) => each.has(key)) ?? parts.find(({ size }) => size < this.partSize);
    if (part) part.set(key, value);
    else parts.push(new Map([[key, value]]));
    return this;
  }

  delete(key: Key): boolean {
    return this.parts.some((part) => part.delete(key));
  }

  *[Symbol.iterator](): Iterator<[Key, Value]> {
    for (const part of this.parts) yield* part;
  }
}
