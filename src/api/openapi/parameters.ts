import type { JsonSchema } from '../../schemas/convert.js';
import { DEFAULT_SIZE, LARGEST_SIZE } from '../lists.js';
import { spansTenants } from '../permissions.js';
import type { Route } from '../route.js';
import type { Components } from './components.js';

const TEXT: JsonSchema = { type: 'string' };

function inQuery(name: string, description: string | undefined, schema: JsonSchema, required = false): object {
  return { name, in: 'query', description, ...(required && { required }), schema };
}

/** A query cannot say null, and spells a boolean as text anyway. */
function asParameter({ anyOf, ...schema }: JsonSchema): JsonSchema {
  const forms = (anyOf ?? []).filter(({ type }) => type !== 'null').map(asParameter);
  const only = forms.length === 1 ? forms[0] : forms.find(({ type }) => type === 'boolean');
  return anyOf ? { ...schema, ...(only ?? { anyOf: forms }) } : schema;
}

function listParameters({ fields, searches }: NonNullable<Route['list']>): object[] {
  const repeatable = (items: JsonSchema): JsonSchema => ({ type: 'array', items });
  return [
    inQuery('_size', 'The most items to give', {
      type: 'integer',
      minimum: 0,
      maximum: LARGEST_SIZE,
      default: DEFAULT_SIZE,
    }),
    inQuery('_offset', 'Items to pass over', { type: 'integer', minimum: 0, default: 0 }),
    inQuery('_get_all_results', `Makes the default size ${LARGEST_SIZE}`, { type: 'boolean' }),
    inQuery(
      '_sort',
      'Fields to sort by; - is descending',
      repeatable({ ...TEXT, enum: fields.flatMap((field) => [field, `-${field}`]) }),
    ),
    // Only a list that the database answers has these.
    ...(searches.length > 0
      ? [inQuery('_range', 'field,from,to of a time or a number; either end may be empty', repeatable(TEXT))]
      : []),
    ...searches.map((name) => inQuery(name, 'Text to find, in either case', TEXT)),
    ...fields.map((field) => inQuery(field, 'Keeps the items with one of these values', repeatable(TEXT))),
  ];
}

const PRECONDITIONS = Object.entries({
  'If-Match': 'Go on only if it has one of these ETags, or with *, only if it exists. A weak ETag matches nothing.',
  'If-None-Match': 'Go on only if it has none of these ETags, or with *, only if it does not exist',
}).map(([name, description]) => ({ name, in: 'header', description, schema: TEXT }));

export function parametersOf(
  { method, path, query, list, include, conditional }: Route,
  components: Components,
): object[] {
  const { properties = {}, required = [] } = query ? components.convert(query) : {};
  return [
    ...[...path.matchAll(/:(\w+)/g)].map(([, name]) => ({ name, in: 'path', required: true, schema: TEXT })),
    ...Object.entries(properties as Record<string, JsonSchema>).map(([name, { description, ...schema }]) =>
      inQuery(name, description, asParameter(schema), required.includes(name)),
    ),
    ...(list ? listParameters(list) : []),
    ...(spansTenants({ method, path })
      ? [inQuery('_all_tenants', 'List what you may see in every tenant', { type: 'boolean' })]
      : []),
    ...(conditional ? PRECONDITIONS : []),
    ...(include
      ? [inQuery('_include', 'Fields to keep, with commas between. The others are left out, required ones too.', TEXT)]
      : []),
  ];
}
