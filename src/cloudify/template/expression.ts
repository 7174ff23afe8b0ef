import { didYouMean, own, quote } from '../../util/text.js';
import { call, callMethod, FILTERS, RANGE, TESTS } from './builtins.js';
import { type Data, dict, isTrue, memberOf, numberOf, refuse, sequence, sizeOf } from './data.js';
import { type Budget, checkSize, ITEM_SIZE, isPauseDue } from './limits.js';
import { ARITHMETIC, COMPARISONS } from './operators.js';
import { Tokens, unquoted } from './tokens.js';

/** A loop's scope has the outer one as its prototype. The outermost has none. */
export type Variables = Record<string, Data>;
export type Expression = (variables: Variables) => Promise<Data>;
/** A long tag is read in steps, between which the event loop goes round. */
export type Reading<Result = Expression> = Generator<void, Result>;

const CONSTANTS: Record<string, Data> = { true: true, false: false, none: null, True: true, False: false, None: null };
const JINJA_NAMES = ['range', 'dict', 'lipsum', 'cycler', 'joiner', 'namespace', 'self'];

/** Reads Jinja's expressions from one tag. */
export class ExpressionReader extends Tokens {
  constructor(
    source: string,
    from: number,
    closer: string,
    private readonly budget: Budget,
  ) {
    super(source, from, closer);
  }

  /** A name that is given a value. */
  target(): string {
    if (Object.hasOwn(CONSTANTS, this.next)) this.unexpected('a name');
    return this.name();
  }

  *expression(): Reading {
    const value = yield* this.either();
    if (!this.take('if')) return value;
    const condition = yield* this.either();
    const otherwise = this.take('else') ? yield* this.expression() : undefined;
    return async (variables) => (isTrue(await condition(variables)) ? value(variables) : otherwise?.(variables));
  }

  /** An expression with no `if` of its own. */
  *either(word: 'or' | 'and' = 'or'): Reading {
    const left = word === 'or' ? yield* this.either('and') : yield* this.negation();
    if (!this.take(word)) return left;
    const right = yield* this.either(word);
    return async (variables) => {
      const value = await left(variables);
      return isTrue(value) === (word === 'or') ? value : right(variables);
    };
  }

  /** Every new value is made here, and so is held to the limits. */
  private apply(operands: Expression[], work: (values: Data[]) => Data | Promise<Data>): Expression {
    return async (variables) => {
      const values: Data[] = [];
      for (const operand of operands) values.push(await operand(variables));
      const result = await work([...values]);
      const size = values.includes(result) ? 0 : sizeOf(result);
      checkSize(size);
      // A list shares its items with what it was made from, so they count once.
      const isShared = Array.isArray(result) && !values.some((value) => typeof value === 'string');
      await this.budget.spend(isShared ? Math.min(size, result.length * ITEM_SIZE) : size);
      return result;
    };
  }

  private operator<T>(table: Record<string, T>): T | undefined {
    const symbol = this.next === 'not' ? 'not in' : this.next;
    return Object.hasOwn(table, symbol) && this.take(symbol) ? table[symbol] : undefined;
  }

  private *negation(): Reading {
    return this.take('not')
      ? this.apply([yield* this.negation()], ([value]) => !isTrue(value))
      : yield* this.comparison();
  }

  /** `a < b < c` is `a < b and b < c`. */
  private *comparison(): Reading {
    const first = yield* this.binary(0);
    const links: [(typeof COMPARISONS)[string], Expression][] = [];
    for (let holds = this.operator(COMPARISONS); holds; holds = this.operator(COMPARISONS))
      links.push([holds, yield* this.binary(0)]);
    if (links.length === 0) return first;
    return async (variables) => {
      let left = await first(variables);
      for (const [holds, operand] of links) {
        const right = await operand(variables);
        await this.budget.spend();
        if (!(await holds(left, right))) return false;
        left = right;
      }
      return true;
    };
  }

  private *binary(level: number): Reading {
    const operators = ARITHMETIC[level];
    if (!operators) return yield* this.filtered();
    let value = yield* this.binary(level + 1);
    for (;;) {
      const operator = this.operator(operators);
      if (!operator) return value;
      value = this.apply([value, yield* this.binary(level + 1)], ([a, b]) => operator(a, b));
    }
  }

  private *filtered(): Reading {
    let value = yield* this.signed();
    for (;;) {
      if (isPauseDue()) yield;
      if (this.take('|')) {
        const name = this.next;
        const filter = this.known('filter', FILTERS);
        const operands = [value, ...(this.take('(') ? yield* this.list(')') : [])];
        value = this.apply(operands, ([inner, ...args]) => call(name, filter, inner, args));
      } else if (this.take('is')) {
        const negated = this.take('not');
        const test = this.known('test', TESTS);
        // Jinja would read any other word as the test's argument.
        if (/^(?!(and|or|else)$)\w/.test(this.next)) this.unexpected('"and", "or" or "else"');
        value = this.apply([value], ([inner]) => test(inner) !== negated);
      } else return value;
    }
  }

  private *signed(): Reading {
    if (!this.take('-')) return yield* this.postfix();
    return this.apply([yield* this.signed()], ([value]) => -(numberOf(value) ?? refuse('"-"', value)));
  }

  private known<T>(kind: string, table: Record<string, T>): T {
    const name = this.name();
    const found = own(table, name);
    if (!found) throw new Error(`the ${kind} ${quote(name)} is not supported${didYouMean(name, Object.keys(table))}`);
    return found;
  }

  private *list(close: string, item = (): Reading => this.expression()): Reading<Expression[]> {
    const items: Expression[] = [];
    while (!this.take(close)) {
      items.push(yield* item());
      if (this.next === '=') throw new Error('arguments by name are not supported');
      if (this.next !== close) this.expect(',');
    }
    return items;
  }

  private *postfix(): Reading {
    const start = this.at;
    let value = yield* this.primary();
    for (;;) {
      if (isPauseDue()) yield;
      const [inner, end] = [value, this.at];
      const holder: Expression = async (variables) => {
        const found = await inner(variables);
        if (found === undefined) throw new Error(`${quote(this.tokens.slice(start, end).join(''))} is undefined`);
        await this.budget.spend();
        return found;
      };
      if (this.take('.')) {
        const key = /^\d+$/.test(this.next) ? this.number() : this.name();
        value = this.take('(')
          ? this.apply([holder, ...(yield* this.list(')'))], ([found, ...args]) => callMethod(found, String(key), args))
          : async (variables) => memberOf(await holder(variables), key, true);
      } else if (this.take('[')) {
        const key = this.next === ':' ? undefined : yield* this.expression();
        if (!key || this.next === ':') throw new Error('slices are not supported');
        this.expect(']');
        value = async (variables) => memberOf(await holder(variables), await key(variables), false);
      } else return value;
    }
  }

  private number(): Data {
    if (!/^(0+|[1-9]\d{0,99}|\d{1,99}\.\d+)$/.test(this.next)) this.unexpected('a plain decimal number');
    const token = this.tokens[this.at++] as string;
    return token.includes('.') ? Number(token) : BigInt(token);
  }

  private *pair(): Reading {
    const key = yield* this.expression();
    this.expect(':');
    return this.apply([key, yield* this.expression()], (pair) => pair);
  }

  private *primary(): Reading {
    if (this.take('range (')) {
      const range = this.apply(yield* this.list(')'), (args) => call('range', RANGE, undefined, args));
      return async (variables) => ('range' in variables ? refuse('calling', variables.range) : range(variables));
    }
    if (this.take('[')) return this.apply(yield* this.list(']'), (items) => items);
    if (this.take('(')) {
      const items = yield* this.list(')');
      if (items.length === 1 && this.tokens[this.at - 2] !== ',') return items[0] as Expression;
      return this.apply(items, (values) => sequence('tuple', values));
    }
    if (this.take('{')) {
      const pairs = yield* this.list('}', () => this.pair());
      return this.apply(pairs, (values) => dict(values as Data[][]));
    }
    if (!/^["'\w]/.test(this.next)) this.unexpected('a value');
    if (/^["'\d]/.test(this.next)) {
      const literal = /^\d/.test(this.next) ? this.number() : unquoted(this.tokens[this.at++] as string);
      return async () => literal;
    }
    const name = this.name();
    return async (variables) => {
      if (Object.hasOwn(CONSTANTS, name)) return CONSTANTS[name];
      if (JINJA_NAMES.includes(name) && !(name in variables))
        throw new Error(`Jinja's own ${quote(name)} is not supported`);
      return variables[name];
    };
  }
}
