import * as z from 'zod';
import type { QuerySource } from '../sources/definition.js';
import { type BuiltInSources, SOURCES } from '../sources/list.js';
import { groupBy } from '../util/collections.js';
import { own } from '../util/text.js';
import { type Notes, oneKeyOf } from './notes.js';
import { mapping } from './schema-parts.js';

/* One entry of a node's `queries`. It is one mapping of every source's keys, and its source is told by its key. */

type Shape = Extract<BuiltInSources[keyof BuiltInSources], { scope: 'node' }>['shape'];
type Joined<Union> = (Union extends unknown ? (each: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;
type Keys = z.ZodObject<Joined<Shape> & Shape>;

/** A plug-in's keys are not known to the compiler. */
export type QuerySpec = Partial<z.output<Keys>> & { interval: number; [key: string]: unknown };
export type QueryInput = Partial<z.input<Keys>> & Record<string, unknown>;

function querySources(): QuerySource[] {
  return SOURCES.filter((source) => source.scope === 'node');
}

/** Undefined for a stored query whose plug-in is not loaded. */
export function sourceOf(query: QuerySpec): QuerySource | undefined {
  return querySources().find(({ key }) => own(query, key) !== undefined);
}

/** Each key with the sources that take it. Those that are most their own come first. */
function takersByKey(): [string, QuerySource[]][] {
  const sources = querySources();
  return [...new Set(sources.flatMap(({ shape }) => Object.keys(shape)))]
    .map((key): [string, QuerySource[]] => [key, sources.filter(({ shape }) => Object.hasOwn(shape, key))])
    .sort(([, some], [, others]) => some.length - others.length);
}

function requiredBy({ key, shape }: QuerySource): string[] {
  return Object.keys(shape).filter((each) => each !== key && !z.safeParse(shape[each] as z.ZodType, undefined).success);
}

/** What can be said of a key before the source is known. */
function sharedSchema(key: string, takers: QuerySource[]): z.ZodType {
  // Whether it may be left out, and what it then is, are for the source to say.
  const bare = (schema: unknown): unknown =>
    schema instanceof z.ZodDefault || schema instanceof z.ZodOptional ? schema.unwrap() : schema;
  const [schema, other] = new Set(takers.map(({ shape }) => bare(shape[key]) as z.ZodType));
  return z.optional(schema && !other ? schema : z.unknown());
}

export function querySchema(): z.ZodType<QuerySpec, QueryInput> {
  const [sources, takers] = [querySources(), takersByKey()];
  const schemas = new Map(sources.map((source) => [source, z.object(source.shape)]));
  const schema = mapping(Object.fromEntries(takers.map(([key, some]) => [key, sharedSchema(key, some)])))
    .superRefine((query, context) => {
      const [source, other] = sources.filter(({ key }) => query[key] !== undefined);
      if (!source || other)
        return context.addIssue(`needs the address of either ${sources.map(({ key }) => key).join(' or ')}`);
      for (const key of requiredBy(source).filter((each) => query[each] === undefined))
        context.addIssue({ code: 'custom', path: [key], message: `is required, as ${source.key} needs a ${key}` });
      for (const [key, some] of takers)
        if (query[key] !== undefined && !some.includes(source))
          context.addIssue(
            `only ${some.map((each) => each.key).join(' or ')} takes ${key.endsWith('s') ? key : `a ${key}`}`,
          );
    })
    .transform((query, context) => {
      // The source's own schema fills in its defaults. Its issues are passed on raw, to be worded like all others.
      const source = sourceOf(query as QuerySpec) as QuerySource;
      const exact = schemas.get(source) as z.ZodType;
      const { value, issues } = exact._zod.run({ value: query, issues: [] }, {}) as z.core.ParsePayload;
      context.issues.push(...issues);
      if (issues.length === 0) source.check?.(value as QuerySpec, context);
      return value;
    });
  return schema as z.ZodType as z.ZodType<QuerySpec, QueryInput>;
}

export function queryNotes(): Notes[string] {
  const sources = querySources();
  const keys: Record<string, string> = {};
  const dependencies: Record<string, string[]> = {};
  for (const [key, takers] of takersByKey()) {
    const notes = groupBy(takers, (source) => source.notes[key] ?? '');
    const whose = (some: QuerySource[]): string =>
      notes.size > 1 ? `${some.map((each) => each.key).join(', ')}: ` : '';
    keys[key] = [...notes].map(([note, some]) => whose(some) + note).join(' ');
    const [first] = takers as [QuerySource];
    const required = requiredBy(first).filter((each) => !sources.every(({ shape }) => Object.hasOwn(shape, each)));
    const needs = key === first.key ? required : takers.length === 1 ? [first.key] : [];
    if (needs.length > 0) dependencies[key] = needs;
  }
  return { rule: { ...oneKeyOf(...sources.map(({ key }) => key)), dependencies }, keys };
}
