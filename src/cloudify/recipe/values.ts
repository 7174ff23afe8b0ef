import type { Token } from './tokens.js';

export interface Place {
  file: string;
  line: number;
}

/** What only running the recipe could tell. It spreads through expressions, and matters only if a setting needs it. */
export class Unknown {
  constructor(
    readonly cause: string,
    readonly at: Place,
  ) {}
}

/** A dotted name on the way to a value: a properties file's nested block, or a class such as `Math`. */
export class Prefix {
  constructor(readonly path: string) {}
}

/** One of `Statistics.*`. */
export class StatisticName {
  constructor(
    readonly name: string,
    readonly hasParentheses: boolean,
    readonly percent?: number,
  ) {}
}

/** Code that is kept unread. */
export class Closure {
  constructor(
    readonly body: Token[],
    readonly scope: Scope,
  ) {}
}

export interface Binding {
  value: Value;
  /** The `context.isLocalCloud()` that the value rests on. */
  assumes?: Place;
}

export interface Setting extends Binding {
  key: string;
  at: Place;
  /** Skipped code names this key, and may or may not set it. */
  isDoubt?: boolean;
}

/** A part of the recipe language, such as `scalingRule { ... }`. */
export class Block {
  readonly settings: Setting[] = [];
  /** Statements that are neither a setting nor a variable. */
  readonly code: Place[] = [];

  constructor(
    readonly kind: string,
    readonly at: Place,
  ) {}
}

export type Scalar = null | boolean | number | string;
export type Value = Scalar | Value[] | Map<string, Value> | Unknown | Prefix | StatisticName | Closure | Block;
export type Variables = Map<string, Binding>;

export function isScalar(value: Value | undefined): value is Scalar {
  return value === null || (value !== undefined && typeof value !== 'object');
}

/** What all the files of one recipe share. */
export interface Reading {
  /** Where the expression being read used `context.isLocalCloud()`, which is assumed to be false. */
  assumes: Place | undefined;
  /** Conditions of `if` statements that rest on an assumption. */
  assumedBranches: Place[];
  /** Counts the characters and items that expressions build, and throws past the limit. */
  spend(amount: number, at: Place): void;
  block(kind: string, body: Token[], scope: Scope, at: Place): Block;
  load(path: string, scope: Scope, at: Place): Value;
}

interface Script {
  file: string;
  reading: Reading;
  /** Properties, and variables assigned without `def`. They pass to the files that this one extends or loads. */
  globals: Variables;
  /** Variables that a function assigns, whose value depends on when it is called. */
  volatile: Map<string, Unknown>;
}

export class Scope {
  private readonly locals: Variables = new Map();

  /** @param path Inside a properties file's `jmx { ... }`, it is `jmx.`. */
  constructor(
    readonly script: Script,
    private readonly outer?: Scope,
    readonly path: string = outer?.path ?? '',
  ) {}

  nested(path?: string): Scope {
    return new Scope(this.script, this, path);
  }

  placeOf({ line }: Token): Place {
    return { file: this.script.file, line };
  }

  declare(name: string, binding: Binding): void {
    this.locals.set(name, binding);
  }

  isLocal(name: string): boolean {
    return this.holderOf(name) !== undefined;
  }

  assign(name: string, binding: Binding): void {
    const holder = this.holderOf(name);
    if (holder) {
      holder.set(name, binding);
      return;
    }
    const { globals } = this.script;
    const full = this.path + name;
    globals.set(full, binding);
    for (let dot = full.indexOf('.'); dot >= 0; dot = full.indexOf('.', dot + 1)) {
      const prefix = full.slice(0, dot);
      if (!globals.has(prefix)) globals.set(prefix, { value: new Prefix(prefix) });
    }
  }

  lookUp(name: string): Binding | undefined {
    const changing = this.script.volatile.get(name);
    return changing ? { value: changing } : (this.holderOf(name)?.get(name) ?? this.global(name));
  }

  private holderOf(name: string): Variables | undefined {
    return this.locals.has(name) ? this.locals : this.outer?.holderOf(name);
  }

  private global(name: string): Binding | undefined {
    return this.script.globals.get(this.path + name) ?? this.outer?.global(name);
  }
}
