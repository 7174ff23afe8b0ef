/* JSON.parse and JSON.stringify cannot pause, so a large value is read and written a piece at a time. */

type Container = Record<string, unknown>;

/** Values written in one go, which takes about a millisecond. */
const PIECE = 5000;
const CHARACTERS_PER_VALUE = 100;

function isContainer(value: unknown): value is Container {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}

/** In values. It stops counting past `most`. */
function weightOf(value: unknown, most: number): number {
  if (typeof value === 'string') return 1 + value.length / CHARACTERS_PER_VALUE;
  if (!isContainer(value)) return 1;
  let weight = 1;
  for (const item of Array.isArray(value) ? value : Object.values(value)) {
    weight += weightOf(item, most - weight);
    if (weight > most) break;
  }
  return weight;
}

export function isBulky(value: unknown): value is Container {
  return isContainer(value) && weightOf(value, PIECE) > PIECE;
}

/** A list in parts that are each quick to copy or to write. */
export function* pagesOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let start = 0, end = 0; start < items.length; start = end) {
    for (let weight = 0; end < items.length && weight < PIECE; end++) weight += weightOf(items[end], PIECE);
    yield items.slice(start, end);
  }
}

/** Light entries come together, as the JSON of a shorter list or mapping. A bulky one comes alone, with its key. */
function* partsOf(container: Container): Generator<string | [key: string, bulky: Container]> {
  const keys = Array.isArray(container) ? undefined : Object.keys(container);
  const length = keys?.length ?? (container.length as number);
  const at = (index: number): unknown => container[keys?.[index] ?? index];
  for (let start = 0, end = 0; start < length; start = end) {
    for (let weight = 0; end < length; end++) {
      weight += weightOf(at(end), PIECE);
      if (weight > PIECE) break;
    }
    const first = at(start);
    const alone = end === start;
    if (alone) end++;
    if (alone && isContainer(first)) yield [keys?.[start] ?? String(start), first];
    else if (keys) yield JSON.stringify(Object.fromEntries(keys.slice(start, end).map((key) => [key, container[key]])));
    else yield JSON.stringify((container as unknown as unknown[]).slice(start, end));
  }
}

/** Joined, they are what `JSON.stringify` gives. */
export function* jsonPieces(container: Container): Generator<string> {
  const isList = Array.isArray(container);
  let comma = '';
  yield isList ? '[' : '{';
  for (const part of partsOf(container)) {
    // Keys whose values are undefined leave nothing.
    if (part === '{}') continue;
    if (typeof part === 'string') yield comma + part.slice(1, -1);
    else {
      yield isList ? comma : `${comma}${JSON.stringify(part[0])}:`;
      yield* jsonPieces(part[1]);
    }
    comma = ',';
  }
  yield isList ? ']' : '}';
}

/** A value as texts that are each quick to parse. */
export type SplitJson = string | { isList: boolean; parts: (string | [key: string, SplitJson])[] };

export function splitJson(value: unknown): SplitJson {
  if (!isBulky(value)) return JSON.stringify(value);
  return {
    isList: Array.isArray(value),
    parts: [...partsOf(value)].map((part) => (typeof part === 'string' ? part : [part[0], splitJson(part[1])])),
  };
}

/** Yields after each text. */
export function* joinJson(split: SplitJson): Generator<void, unknown> {
  if (typeof split === 'string') return JSON.parse(split);
  const list: unknown[] = [];
  const mapping = {};
  for (const part of split.parts) {
    const entries = typeof part === 'string' ? Object.entries(JSON.parse(part)) : [[part[0], yield* joinJson(part[1])]];
    for (const [key, value] of entries) {
      if (split.isList) list.push(value);
      // An assignment would take the key `__proto__` for the prototype.
      else
        Object.defineProperty(mapping, key as string, { value, enumerable: true, writable: true, configurable: true });
    }
    yield;
  }
  return split.isList ? list : mapping;
}
