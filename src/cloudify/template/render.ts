import { FatalDriverError, Interrupted } from '../../drivers/driver.js';
import { messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Value } from '../operations/values.js';
import { type Data, dataOf, isTrue, itemsOf, Mapping, sequence } from './data.js';
import { type Expression, ExpressionReader, type Reading, type Variables } from './expression.js';
import { Budget, checkSize, inPieces, rewritten } from './limits.js';
import { printed } from './printing.js';
import { strip } from './text.js';

/** Each tag's compiled form is far larger than its text. */
const MOST_CODE = 2 ** 20;

type Part = (variables: Variables) => Promise<void> | void;

function loopAt(index: number, items: Data[]): Mapping {
  const [at, length] = [BigInt(index), BigInt(items.length)];
  const members = {
    index: at + 1n,
    index0: at,
    revindex: length - at,
    revindex0: length - at - 1n,
    first: at === 0n,
    last: at === length - 1n,
    length,
    previtem: items[index - 1],
    nextitem: items[index + 1],
    depth: 1n,
    depth0: 0n,
  };
  return new Mapping(new Map(Object.entries(members).map(([name, value]) => [name, () => value])), 0, true);
}

/** The common part of Jinja, with its default settings. What it cannot render as Jinja does, it refuses. */
class Template {
  /** Where it is reading, or later rendering. */
  at = 0;
  output = '';
  private readonly budget = new Budget();
  private code = 0;
  private trimNext = false;

  constructor(private readonly source: string) {}

  /** Reads up to one of the tags named. For `elif` it gives the rest of that tag too. */
  async block(...ends: string[]): Promise<{ run: Part; end?: string; rest?: ExpressionReader; start: number }> {
    const parts: Part[] = [];
    const run: Part = async (variables) => {
      for (const part of parts) await part(variables);
    };
    for (;;) {
      await this.budget.spend();
      const [open, kind] = this.textUpTo(/\{([{%#])[-+]?/g, parts) ?? [];
      const start = this.at;
      if (!open) {
        if (ends.length > 0) throw new Error(`{% ${ends.at(-1)} %} is missing`);
        return { run, start };
      }
      if (kind === '#') {
        const end = this.source.indexOf('#}', start + open.length);
        if (end < 0) throw new Error('#} is missing');
        this.pass(end + 2, end > start + open.length && this.source[end - 1] === '-');
        continue;
      }
      const tag = new ExpressionReader(this.source, start + open.length, kind === '%' ? '%}' : '}}', this.budget);
      this.pass(tag.after, tag.trims);
      await this.budget.spend();
      const word = kind === '%' ? tag.name() : undefined;
      if (word !== undefined && ends.includes(word)) {
        if (word === 'elif') return { run, end: word, rest: tag, start };
        tag.end();
        return { run, end: word, start };
      }
      parts.push(this.placed(start, word === undefined ? await this.print(tag) : await this.statement(word, tag)));
    }
  }

  /** So that an error names the line of its tag. */
  private placed(start: number, part: Part): Part {
    return async (variables) => {
      this.at = start;
      await this.budget.spend();
      await part(variables);
    };
  }

  private pass(to: number, trimNext: boolean): void {
    this.code += to - this.at;
    if (this.code > MOST_CODE) throw new Error('its tags pass 1 MiB');
    this.at = to;
    this.trimNext = trimNext;
  }

  private textUpTo(pattern: RegExp, parts: Part[]): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.source);
    const sides = { start: this.trimNext, end: found?.[0][2] === '-' };
    const text = strip(this.source.slice(this.at, found?.index), null, sides);
    if (text) parts.push(() => this.write(text));
    this.at = found?.index ?? this.source.length;
    return found;
  }

  private write(text: string): void {
    this.output += text;
    checkSize(this.output.length, 'the result');
  }

  private async read(reading: Reading): Promise<Expression> {
    for (;;) {
      const step = reading.next();
      if (step.done) return step.value;
      await this.budget.spend();
    }
  }

  private async whole(tag: ExpressionReader, reading = tag.expression()): Promise<Expression> {
    const expression = await this.read(reading);
    tag.end();
    return expression;
  }

  private async print(tag: ExpressionReader): Promise<Part> {
    const value = await this.whole(tag);
    return async (variables) => this.write(await printed(await value(variables)));
  }

  private async statement(word: string, tag: ExpressionReader): Promise<Part> {
    if (word === 'if') return this.choice(tag);
    if (word === 'for') return this.loop(tag);
    if (word === 'raw') {
      tag.end();
      const parts: Part[] = [];
      const [end] = this.textUpTo(/\{%[-+]?\s*endraw\s*[-+]?%\}/g, parts) ?? [];
      if (!end) throw new Error('{% endraw %} is missing');
      this.pass(this.at + end.length, end.endsWith('-%}'));
      return (variables) => parts[0]?.(variables);
    }
    if (word !== 'set') throw new Error(`the tag ${quote(word)} is out of place, or not one of if, for, set and raw`);
    const name = tag.target();
    tag.expect('=');
    const value = await this.whole(tag);
    return async (variables) => {
      variables[name] = await value(variables);
    };
  }

  private async choice(tag: ExpressionReader): Promise<Part> {
    const condition = await this.whole(tag, tag.either());
    const { run, end, rest, start } = await this.block('elif', 'else', 'endif');
    let otherwise = rest && this.placed(start, await this.choice(rest));
    if (end === 'else') otherwise = (await this.block('endif')).run;
    return async (variables) => (isTrue(await condition(variables)) ? run : otherwise)?.(variables);
  }

  private async loop(tag: ExpressionReader): Promise<Part> {
    const bracketed = tag.take('(');
    const names = [tag.target()];
    while (tag.take(',')) names.push(tag.target());
    if (bracketed) tag.expect(')');
    if (names.includes('loop')) throw new Error('"loop" cannot name an item');
    tag.expect('in');
    const source = await this.read(tag.either());
    const condition = tag.take('if') ? await this.read(tag.expression()) : undefined;
    tag.end();
    const { run, end } = await this.block('else', 'endfor');
    const otherwise = end === 'else' ? (await this.block('endfor')).run : undefined;
    const scopeOf = (item: Data, variables: Variables): Variables => {
      const values = names.length === 1 ? [item] : itemsOf(item);
      if (values.length !== names.length) throw new Error(`an item does not unpack into ${names.join(', ')}`);
      return Object.assign(Object.create(variables), Object.fromEntries(names.map((name, at) => [name, values[at]])));
    };
    return async (variables) => {
      const start = this.at;
      const items: Data[] = [];
      for (const item of itemsOf(await source(variables))) {
        await this.budget.round();
        if (!condition) items.push(item);
        // Jinja packs the names that a condition has seen into a tuple again.
        else if (isTrue(await condition(scopeOf(item, variables))))
          items.push(names.length === 1 ? item : sequence('tuple', itemsOf(item)));
      }
      for (const [index, item] of items.entries()) {
        this.at = start;
        await this.budget.spend();
        await run(Object.assign(scopeOf(item, variables), { loop: loopAt(index, items) }));
      }
      if (items.length === 0) await otherwise?.(Object.create(variables));
    };
  }
}

/** Unlike Jinja it keeps the final newline, without which HAProxy and cron refuse a file. */
export async function render(name: string, text: string, variables: Record<string, Value>): Promise<string> {
  const source = await rewritten(text.replace(/^\ufeff/, ''), (piece) => piece.split(/\r\n?/).join('\n'));
  const template = new Template(source);
  try {
    const { run } = await template.block();
    const scope: Variables = Object.create(null);
    for (const key of Object.keys(variables)) scope[key] = await dataOf(variables[key] as Value);
    await run(scope);
    return template.output;
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    const cause = messageOf(error).replace('Maximum call stack size exceeded', 'it is nested too deeply');
    const breaks = await inPieces(source.slice(0, template.at), (piece) => piece.split('\n').length - 1);
    throw new FatalDriverError(`${name}:${breaks.reduce((sum, count) => sum + count, 1)}: ${cause}`);
  }
}
