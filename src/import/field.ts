import type { Located } from '../readers/yaml.js';
import { InvalidInputError, type KeyPath, type Problem } from '../util/errors.js';
import { isJsonObject } from '../util/json.js';
import { quote } from '../util/text.js';
import { parseDecimal } from '../util/time.js';

export const MOST_ITEMS = 5000;
export const TEMPLATE = /\{\{[^\n]{0,500}?\}\}/;
export const RENDER_FIRST =
  'this is a template, not a manifest; render it first, as in "helm template RELEASE CHART | tidemark convert -"';

/** What became of the input. A key that is in none of these is reported as not converted. */
export class Ledger {
  readonly read: Field[] = [];
  /** Keys that have no bearing on scaling. */
  readonly passed: Field[] = [];
  /** What the user should check. */
  readonly notes: Problem[] = [];

  /** Runs `work`. If it throws, the ledger is as it was before. */
  attempt<Result>(work: () => Result): Result {
    const lists = [this.read, this.passed, this.notes];
    const lengths = lists.map(({ length }) => length);
    try {
      return work();
    } catch (error) {
      for (const [index, list] of lists.entries()) list.length = lengths[index] as number;
      throw error;
    }
  }
}

/**
 * A place in another scaler's file. Taking its value enters it in the ledger, so whatever no converter took can be
 * listed afterwards. No message shows a value, which may be a password, unless it should have been one of a few words.
 */
export class Field {
  private readonly children = new Map<string | number, Field>();

  constructor(
    readonly ledger: Ledger,
    private readonly place: Located['place'],
    private value: unknown,
    readonly path: KeyPath = [],
    readonly parent?: Field,
  ) {}

  get exists(): boolean {
    return this.value !== undefined && this.value !== null && this.value !== '';
  }

  /** Itself, if it has a value. */
  get given(): Field | undefined {
    return this.exists ? this : undefined;
  }

  get isList(): boolean {
    return Array.isArray(this.value);
  }

  /** The value, without taking it. */
  peek(): unknown {
    return this.value;
  }

  keys(): string[] {
    return isJsonObject(this.value) ? Object.keys(this.value) : [];
  }

  has(...keys: string[]): boolean {
    const { value } = this;
    return isJsonObject(value) && keys.some((key) => Object.hasOwn(value, key));
  }

  /** The case of a key is passed over, since Kubernetes capitalises those in its own annotations. */
  at(key: string, ...deeper: string[]): Field {
    if (this.exists && !isJsonObject(this.value)) this.refuse('must be a mapping');
    const found = this.has(key) ? key : this.keys().find((each) => each.toLowerCase() === key.toLowerCase());
    const child = this.child(found ?? key);
    const [next, ...rest] = deeper;
    return next === undefined ? child : child.at(next, ...rest);
  }

  /** The first of these keys that has a value. */
  first(...keys: string[]): Field | undefined {
    return keys.map((key) => this.at(key)).find(({ exists }) => exists);
  }

  items(): Field[] {
    if (!this.exists) return [];
    if (!Array.isArray(this.value)) this.refuse('must be a list');
    if (this.value.length > MOST_ITEMS) this.refuse(`it passes the limit of ${MOST_ITEMS} items`);
    return this.value.map((_, index) => this.child(index));
  }

  /** Reads its text as JSON, whose keys are then accounted for like any others. */
  json(): Field {
    try {
      if (typeof this.value === 'string') this.value = JSON.parse(this.value);
    } catch {
      this.refuse('must be JSON');
    }
    return this;
  }

  text(): string {
    if (!this.exists) this.refuse('is required');
    if (typeof this.value === 'object') this.refuse('must be text');
    const text = String(this.value);
    if (text.includes('\0')) this.refuse('must not hold a NUL character');
    if (TEMPLATE.test(text)) this.refuse(RENDER_FIRST);
    this.take();
    return text;
  }

  number(least = Number.NEGATIVE_INFINITY): number {
    const value = parseDecimal(this.text().trim()) ?? this.refuse('must be a number');
    return value >= least ? value : this.refuse(`must be at least ${least}`);
  }

  /** Both Kubernetes and AWS keep these in 32 bits. */
  whole(least = 0, most = 2 ** 31 - 1): number {
    const value = this.number(least);
    if (value > most) this.refuse(`must be at most ${most}`);
    return Number.isInteger(value) ? value : this.refuse('must be a whole number');
  }

  seconds(least = 0): number {
    return this.whole(least, 365 * 86_400);
  }

  /** False where it is absent. */
  flag(): boolean {
    return this.exists && ['true', '1'].includes(this.choice('true', 'false', '1', '0'));
  }

  choice<Word extends string>(...words: Word[]): Word {
    const text = this.text();
    const word = words.find((each) => each.toLowerCase() === text.toLowerCase());
    return word ?? this.refuse(`must be one of ${words.join(', ')}, not ${quote(text)}`);
  }

  /** Counts it, and all within it, as converted. */
  take(): void {
    this.ledger.read.push(this);
  }

  /** Lists these keys as having no bearing on scaling. */
  pass(...keys: string[]): void {
    for (const key of keys) if (this.at(key).exists) this.ledger.passed.push(this.at(key));
  }

  note(message: string): void {
    this.ledger.notes.push(this.problem(message));
  }

  /** Says why it, and all within it, is not converted. */
  skip(reason: string): void {
    this.take();
    this.note(`not converted: ${reason}`);
  }

  refuse(message: string): never {
    throw new InvalidInputError([this.problem(message)]);
  }

  problem(message: string): Problem {
    return this.place({ path: this.path, message });
  }

  /** The largest parts of it of which nothing is `settled`. `entered` has every field above one that is. */
  leftOver(settled: Set<Field>, entered: Set<Field>): Field[] {
    if (settled.has(this) || !this.exists) return [];
    if (typeof this.value !== 'object') return [this];
    if (!entered.has(this)) return Object.keys(this.value as object).length > 0 ? [this] : [];
    const inner = this.isList ? this.items() : this.keys().map((key) => this.child(key));

    return inner.flatMap((field) => field.leftOver(settled, entered));
  }

  private child(key: string | number): Field {
    const holder = this.value as Record<string | number, unknown>;
    const value = this.exists && Object.hasOwn(holder, key) ? holder[key] : undefined;
    const child = this.children.get(key) ?? new Field(this.ledger, this.place, value, [...this.path, key], this);
    this.children.set(key, child);
    return child;
  }
}

/** Every part of these documents that was neither taken nor passed. */
export function leftOver(documents: Field[], { read, passed }: Ledger): Field[] {
  const settled = new Set([...read, ...passed]);
  const entered = new Set<Field>();
  for (const field of settled) for (let above = field.parent; above; above = above.parent) entered.add(above);
  return documents.flatMap((document) => document.leftOver(settled, entered));
}
