import { own, quote } from '../../util/text.js';
import { callMethod, cast, combine, truthOf } from './operations.js';
import { innerOf, MOST_DEPTH, spelling, splitAtCommas, type Token } from './tokens.js';
import {
  type Binding,
  Closure,
  isScalar,
  type Place,
  Prefix,
  type Scope,
  StatisticName,
  Unknown,
  type Value,
} from './values.js';

/** The blocks that are read. Any other closure is passed over. */
const BLOCKS = [
  'service',
  'scalingRules',
  'scalingRule',
  'serviceStatistics',
  'perInstanceStatistics',
  'highThreshold',
  'lowThreshold',
  'plugins',
  'plugin',
  'config',
];
const CLASSES = ['context', 'Statistics', 'Math', 'Integer', 'Long', 'Double', 'Boolean', 'String', 'TimeUnit'];
const LITERALS: Record<string, Value> = { true: true, false: false, null: null };
const LEVELS = [['||'], ['&&'], ['==', '!='], ['<', '<=', '>', '>=', 'as'], ['+', '-'], ['*', '/', '%'], ['**']];
const PRECEDENCE = new Map(LEVELS.flatMap((operators, level) => operators.map((operator) => [operator, level])));

function sizeOf(value: Value): number {
  if (value instanceof Map) return value.size;
  return typeof value === 'string' || Array.isArray(value) ? value.length : 0;
}

/** Folds one expression to a constant. Nothing in it is run: a call that is not known here gives an Unknown. */
class Expression {
  private index = 0;
  private broken = false;

  constructor(
    private readonly tokens: Token[],
    private readonly scope: Scope,
    private readonly at: Place,
    private depth = 0,
  ) {}

  whole(): Value {
    const value = this.conditional();
    return this.broken || this.index < this.tokens.length
      ? new Unknown('it is not a constant expression', this.at)
      : value;
  }

  private inner(tokens: Token[]): Value {
    return new Expression(tokens, this.scope, tokens[0] ? this.scope.placeOf(tokens[0]) : this.at, this.depth).whole();
  }

  private accept(text: string): boolean {
    const found = spelling(this.tokens[this.index]) === text;
    if (found) this.index++;
    return found;
  }

  private acceptGroup(bracket: string): Token[] | undefined {
    return this.accept(bracket) ? innerOf(this.tokens[this.index - 1]) : undefined;
  }

  private giveUp(): null {
    this.broken = true;
    this.index = this.tokens.length;
    return null;
  }

  /** Gives the result, or else an Unknown. An operand that is Unknown is passed on, since it names the first cause. */
  private known(result: Value | undefined, what: string, ...operands: Value[]): Value {
    if (result !== undefined) {
      this.scope.script.reading.spend(sizeOf(result), this.at);
      return result;
    }
    const prefix = operands.find((operand) => operand instanceof Prefix);
    return (
      operands.find((operand) => operand instanceof Unknown) ??
      new Unknown(`it uses ${prefix ? quote(prefix.path) : what}`, this.at)
    );
  }

  private conditional(): Value {
    if (++this.depth > 2 * MOST_DEPTH) return this.giveUp();
    let value = this.binary(0);
    const elvis = this.accept('?:');
    if (elvis || this.accept('?')) {
      const whenTrue = elvis ? value : this.conditional();
      const whenFalse = elvis || this.accept(':') ? this.conditional() : this.giveUp();
      const truth = truthOf(value);
      value = truth === undefined ? this.known(undefined, 'a condition', value) : truth ? whenTrue : whenFalse;
    }
    this.depth--;
    return value;
  }

  private binary(least: number): Value {
    let left = this.unary();
    for (;;) {
      const operator = spelling(this.tokens[this.index]);
      const level = PRECEDENCE.get(operator) ?? -1;
      if (level < least) return left;
      this.index++;
      const right = operator === 'as' ? spelling(this.tokens[this.index++]) : this.binary(level + 1);
      const result = operator === 'as' ? cast(left, right as string) : combine(operator, left, right);
      left = this.known(result, `"${operator}" on values that it does not fit`, left, right);
    }
  }

  private unary(): Value {
    const operator = ['-', '+', '!'].find((text) => this.accept(text));
    if (!operator) return this.postfix(this.primary());
    if (++this.depth > 2 * MOST_DEPTH) return this.giveUp();
    const operand = this.binary(PRECEDENCE.get('**') as number);
    this.depth--;
    const result = operator === '!' ? combine('==', truthOf(operand) ?? operand, false) : combine(operator, 0, operand);
    return this.known(result, `"${operator}"`, operand);
  }

  private primary(): Value {
    const token = this.tokens[this.index++];
    switch (token?.kind) {
      case 'number':
        return token.value;
      case 'string':
        return this.text(token.parts);
      case 'word':
        return this.named(token.text, this.scope.placeOf(token));
      case '(':
        return this.inner(token.inner);
      case '[':
        return this.collection(token.inner);
      case '{':
        return new Closure(token.inner, this.scope);
      default:
        return this.giveUp();
    }
  }

  private text(parts: (string | Token[])[]): Value {
    const values = parts.map((part) => (typeof part === 'string' ? part : this.inner(part)));
    if (!values.every(isScalar))
      return this.known(undefined, 'a list or map as text', ...values.filter((value) => !isScalar(value)).slice(0, 1));
    return values.reduce<Value>((text, value) => `${text}${this.known(value, '')}`, '');
  }

  private collection(tokens: Token[]): Value {
    const items = splitAtCommas(tokens);
    if (spelling(tokens[0]) === ':') return new Map();
    if (spelling(items[0]?.[1]) !== ':') return items.map((item) => this.inner(item));
    const entries = new Map<string, Value>();
    for (const item of items) {
      const key = item[0]?.kind === 'word' ? item[0].text : this.inner(item.slice(0, 1));
      if (!isScalar(key) || spelling(item[1]) !== ':') return this.known(undefined, 'a computed key', key);
      entries.set(String(key), this.inner(item.slice(2)));
    }
    return entries;
  }

  private argumentList(): Value[] | undefined {
    const tokens = this.acceptGroup('(');
    return tokens && splitAtCommas(tokens).map((item) => this.inner(item));
  }

  private named(name: string, at: Place): Value {
    const { reading } = this.scope.script;
    if (name === 'new') return this.giveUp();
    const args = this.argumentList();
    const [first] = args ?? [];
    const body = this.acceptGroup('{') ?? (first instanceof Closure ? first.body : undefined);
    if (body && BLOCKS.includes(name)) return reading.block(name, body, this.scope, at);
    if (name === 'load' && typeof first === 'string') return reading.load(first, this.scope, at);
    if (args || body) return new Unknown(`it calls ${quote(name)}`, at);
    const literal = own(LITERALS, name);
    if (literal !== undefined) return literal;
    const binding = this.scope.lookUp(name);
    if (binding) return this.use(binding);
    return CLASSES.includes(name)
      ? new Prefix(name)
      : new Unknown(`${quote(name)} is not set in the recipe or its properties files`, at);
  }

  private use({ value, assumes }: Binding): Value {
    this.scope.script.reading.assumes ??= assumes;
    return value;
  }

  private postfix(start: Value): Value {
    for (let value = start; ; ) {
      const index = this.acceptGroup('[');
      if (index) value = this.member(value, this.inner(index));
      else if (this.accept('.') || this.accept('?.')) {
        const token = this.tokens[this.index++];
        const name = token?.kind === 'word' ? token.text : this.inner(token ? [token] : []);
        value = this.member(value, name, this.argumentList());
      } else return value;
    }
  }

  private member(target: Value, key: Value, args?: Value[]): Value {
    if (!isScalar(key) || target instanceof Unknown) return this.known(undefined, 'a computed key', target, key);
    const name = String(key);
    if (target instanceof Prefix) return this.memberOfPrefix(target, name, args);
    if (args) return this.known(callMethod(target, name, args), `the method ${quote(name)}`, ...args.slice(0, 1));
    if (target instanceof Map) return target.get(name) ?? null;
    if (Array.isArray(target) && typeof key === 'number') return target.at(key) ?? null;
    return this.known(undefined, `the property ${quote(name)}`);
  }

  private memberOfPrefix(target: Prefix, name: string, args: Value[] | undefined): Value {
    const { reading, globals } = this.scope.script;
    const path = `${target.path}.${name}`;
    if (target.path === 'Statistics') {
      const [percent] = args ?? [];
      if (percent !== undefined && typeof percent !== 'number')
        return this.known(undefined, 'a percentile that is no number', percent);
      const plain = name.replace(/^get([A-Z])/, (_, letter: string) => letter.toLowerCase());
      return new StatisticName(plain, args !== undefined && plain === name, percent);
    }
    if (path === 'context.isLocalCloud' || path === 'context.localCloud') {
      reading.assumes ??= this.at;
      return false;
    }
    if (args) return this.known(callMethod(target, name, args), quote(`${path}()`), ...args.slice(0, 2));
    const binding = globals.get(path);
    if (binding) return this.use(binding);
    if (target.path === 'TimeUnit') return new Prefix(path);
    return new Unknown(
      CLASSES.includes(target.path) ? `it uses ${quote(path)}` : `${quote(path)} is not set in the properties files`,
      this.at,
    );
  }
}

/** The value, and the `context.isLocalCloud()` that it depends on, if any. An enclosing expression then depends on it too. */
export function evaluate(tokens: Token[], scope: Scope, at: Place): Binding {
  const { reading } = scope.script;
  const outer = reading.assumes;
  reading.assumes = undefined;
  const value = new Expression(tokens, scope, at).whole();
  const binding = { value, assumes: reading.assumes };
  reading.assumes ??= outer;
  return binding;
}
