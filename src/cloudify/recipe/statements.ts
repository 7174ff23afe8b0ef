import { quote } from '../../util/text.js';
import { evaluate } from './expression.js';
import { truthOf } from './operations.js';
import { innerOf, MOST_DEPTH, spelling, statementsOf, type Token } from './tokens.js';
import { type Block, Closure, type Place, Prefix, type Scope, Unknown, type Value } from './values.js';

const TYPE = /^(def|final|static|private|public|void|int|long|short|double|float|boolean|[A-Z]\w*)$/;
const KEYWORDS = [
  'if',
  'else',
  'for',
  'while',
  'switch',
  'try',
  'catch',
  'finally',
  'throw',
  'assert',
  'new',
  'return',
  'class',
];
const IGNORED = ['import', 'package', 'println', 'print'];
const CHANGE = /^([-+*/%|&]?=|\+\+|--|<<)$/;
const MUTATOR = /^(add|put|remove|clear|pop|push|set|leftShift|retain|sort|merge)/;

/** How many words of a declaration stand before its name; 0 where the statement is not one. */
function typeLength(statement: Token[]): number {
  let length = 0;
  while (TYPE.test(spelling(statement[length])) && statement[length + 1]?.kind === 'word') length++;
  return length;
}

/** The tokens that `a.b.c` at `start` takes. */
function dottedLength(tokens: Token[], start = 0): number {
  let length = 1;
  while (length < MOST_DEPTH && spelling(tokens[start + length]) === '.' && tokens[start + length + 1]?.kind === 'word')
    length += 2;
  return length;
}

function isCall([first, second]: Token[]): boolean {
  if (first?.kind !== 'word' || KEYWORDS.includes(first.text) || second === undefined) return false;
  return second.kind !== 'operator' || second.text === '-' || second.text === '!';
}

/** `limits[0] = 1` and `grow()` have the form of a setting. They are code where their first word is a variable. */
function usesVariable([first, second]: Token[], scope: Scope): boolean {
  const binding = scope.lookUp(spelling(first));
  return binding !== undefined && (second?.kind === '[' || binding.value instanceof Closure);
}

/** Each name that code might assign, change in place, or call as a setting. */
function* namesTouched(tokens: Token[]): Iterable<{ name: string; isVariable: boolean; isSetting: boolean }> {
  for (const statement of statementsOf(tokens)) {
    const declared = typeLength(statement) || -1;
    for (const [index, token] of statement.entries()) {
      const before = statement[index - 1];
      if (token.kind === 'word' && index > declared && spelling(before) !== '.') {
        let end = index + dottedLength(statement, index);
        const mutated = end > index + 1 && statement[end]?.kind === '(' && MUTATOR.test(spelling(statement[end - 1]));
        while (statement[end]?.kind === '[') end++;
        const changed = mutated || CHANGE.test(spelling(statement[end])) || /^(\+\+|--)$/.test(spelling(before));
        const isVariable = changed && token.text !== 'context';
        const leads = before === undefined || before.kind === '(' || ['else', ':', '->'].includes(spelling(before));
        const called = leads && isCall(statement.slice(index, index + 2));
        if (isVariable || called)
          yield { name: token.text, isVariable, isSetting: called || spelling(statement[index + 1]) === '=' };
        // The closures inside a block such as `lifecycle` run after the recipe is read.
        if (called && statement[index + 1]?.kind === '{') break;
      }
      yield* namesTouched(innerOf(token));
    }
  }
}

/** Follows a block's or a file's statements in order, as far as that needs no code to run. */
class Statements {
  /** The last expression, which is what a loaded file stands for. */
  result: Value = null;
  private returned = false;
  /** Set after a `return` that may or may not have happened. */
  private doubt: Unknown | undefined;

  constructor(private readonly target: Block | 'script' | 'properties') {}

  private get block(): Block | undefined {
    return typeof this.target === 'string' ? undefined : this.target;
  }

  readAll(tokens: Token[], scope: Scope): void {
    const statements = statementsOf(tokens);
    for (const statement of statements) this.noteFunction(statement, scope);
    for (const statement of statements) if (!this.returned) this.read(statement, scope);
  }

  private noteFunction(statement: Token[], scope: Scope): void {
    const [name, between, body] = statement.slice(typeLength(statement));
    const isFunction =
      spelling(between) === '=' ? !this.block || name !== statement[0] : between?.kind === '(' && name !== statement[0];
    if (!name || !isFunction || body?.kind !== '{') return;
    const unknown = new Unknown(`the function ${quote(spelling(name))} changes it`, scope.placeOf(name));
    for (const touched of namesTouched(body.inner)) {
      if (touched.isVariable) scope.script.volatile.set(touched.name, unknown);
    }
  }

  private read(statement: Token[], scope: Scope): void {
    const [first, second] = statement as [Token, ...Token[]];
    const at = scope.placeOf(first);
    const word = spelling(first);
    const typed = typeLength(statement);
    const named = dottedLength(statement);
    if (IGNORED.includes(word)) return;
    if (this.doubt) this.passOver(statement, scope, this.doubt);
    else if (word === 'if' && second?.kind === '(') this.branch(statement, scope);
    else if (word === 'return') {
      this.result = evaluate(statement.slice(1), scope, at).value;
      this.returned = true;
    } else if (typed > 0) this.declare(statement.slice(typed), scope, at);
    else if (first.kind === 'word' && /^[-+*/]?=$/.test(spelling(statement[named])))
      this.assign(statement, named, scope, at);
    else if (this.block && isCall(statement) && !usesVariable(statement, scope))
      this.set(this.block, statement, scope, at);
    else if (this.target === 'properties' && isCall(statement) && second?.kind === '{')
      this.readAll(second.inner, scope.nested(`${scope.path}${word}.`));
    else this.expression(statement, scope, at);
  }

  private declare([name, sign, ...rest]: Token[], scope: Scope, at: Place): void {
    if (sign?.kind === '(') scope.declare(spelling(name), { value: new Closure(innerOf(rest[0]), scope) });
    else scope.declare(spelling(name), sign ? evaluate(rest, scope, at) : { value: null });
    this.checkEffects(rest, scope, at);
  }

  private assign(statement: Token[], length: number, scope: Scope, at: Place): void {
    const target = statement.slice(0, length);
    const name = target.map(spelling).join('');
    const sign = statement[length] as Token;
    const right = statement.slice(length + 1);
    const operator = spelling(sign).slice(0, -1);
    const source: Token[] = operator
      ? [...target, { ...sign, kind: 'operator', text: operator }, { ...sign, kind: '(', inner: right }]
      : right;
    const holder = length > 1 ? scope.lookUp(spelling(target[0]))?.value : undefined;
    if (holder !== undefined && !(holder instanceof Prefix))
      this.passOver(statement, scope, new Unknown('it is changed in place', at));
    else if (this.block && !scope.isLocal(name))
      this.block.settings.push({ key: name, at, ...evaluate(source, scope, at) });
    else {
      scope.assign(name, evaluate(source, scope, at));
      this.checkEffects(right, scope, at);
    }
  }

  /** A value such as `hosts.each { count++ }` changes other variables on its way. */
  private checkEffects(tokens: Token[], scope: Scope, at: Place): void {
    if (
      tokens.slice(2).some(({ kind }) => kind === '{' || kind === '(') ||
      tokens.some((token) => CHANGE.test(spelling(token)))
    ) {
      for (const { name, isVariable } of namesTouched(tokens)) {
        if (isVariable && scope.lookUp(name)) scope.assign(name, { value: new Unknown('code changes it', at) });
      }
    }
  }

  private set(block: Block, statement: Token[], scope: Scope, at: Place): void {
    const [key, ...rest] = statement;
    const [body] = rest.length === 1 && rest[0]?.kind === '(' ? rest[0].inner : rest;
    const read = body?.kind === '{' ? evaluate(statement, scope, at) : undefined;
    const named = rest[0]?.kind === '(' ? rest[0].inner : rest;
    // `config port: 1` is a map without its brackets.
    const tokens: Token[] = spelling(named[1]) === ':' ? [{ ...(key as Token), kind: '[', inner: named }] : rest;
    const binding = read && !(read.value instanceof Unknown) ? read : evaluate(tokens, scope, at);
    block.settings.push({ key: spelling(key), at, ...binding });
  }

  private expression(statement: Token[], scope: Scope, at: Place): void {
    this.result = evaluate(statement, scope, at).value;
    if (this.block || this.result instanceof Unknown) this.passOver(statement, scope, new Unknown('code sets it', at));
  }

  /** Whatever skipped code might have set is no longer known. */
  private passOver(tokens: Token[], scope: Scope, unknown: Unknown): void {
    const at = scope.placeOf(tokens[0] as Token);
    const callee = scope.lookUp(spelling(tokens[0]))?.value;
    this.block?.code.push(at);
    for (const { name, isVariable, isSetting } of namesTouched(callee instanceof Closure ? callee.body : tokens)) {
      if (this.block && isSetting && !scope.isLocal(name))
        this.block.settings.push({ key: name, at, value: unknown, isDoubt: true });
      else if (isVariable) scope.assign(name, { value: unknown });
    }
  }

  private branch(statement: Token[], scope: Scope): void {
    for (let start = 0; start < statement.length; ) {
      let body = start;
      let end = statement.length;
      if (spelling(statement[start]) === 'if') {
        const at = scope.placeOf(statement[start] as Token);
        const { value, assumes } = evaluate(innerOf(statement[start + 1]), scope, at);
        const truth = truthOf(value);
        body = start + 2;
        if (truth === undefined || spelling(statement[body]) === 'if') {
          const unknown = value instanceof Unknown ? value : new Unknown('code sets it', at);
          const rest = statement.slice(start);
          this.passOver(rest, scope, unknown);
          if (rest.flatMap((token) => [token, ...innerOf(token)]).some((token) => spelling(token) === 'return'))
            this.doubt = unknown;
          return;
        }
        if (assumes) scope.script.reading.assumedBranches.push(assumes);
        for (end = body; end < statement.length && spelling(statement[end]) !== 'else'; ) end++;
        start = end + 1;
        if (!truth) continue;
      }
      const chosen = statement.slice(body, end);
      this.readAll(chosen[0]?.kind === '{' ? chosen[0].inner : chosen, scope.nested());
      return;
    }
  }
}

/** Fills a block's settings, or a file's variables, and returns the last expression's value. */
export function readStatements(tokens: Token[], scope: Scope, target: Block | 'script' | 'properties'): Value {
  const statements = new Statements(target);
  statements.readAll(tokens, scope);
  return statements.result;
}
