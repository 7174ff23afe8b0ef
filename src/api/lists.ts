import type { Column, ListedRow, ListedTable, Selection } from '../store/pages.js';
import { groupBy } from '../util/collections.js';
import { badParameter, TidemarkError } from '../util/errors.js';
import { inTurns, mapInTurns, sorted } from '../util/slices.js';
import { didYouMean, own, quote } from '../util/text.js';
import { parseTime } from '../util/time.js';
import { noteRead } from './parameter-notes.js';
import type { List } from './resource-parts.js';
import type { Call } from './route.js';

export type { List };

export interface Listing<Table extends ListedTable, Item extends object> {
  table: Table;
  /** The fields that a list can be filtered or sorted by. */
  columns: Record<string, Column<Table>>;
  /** More such fields, which no column holds. Asking for one presents every row that the other filters leave. */
  derived?: (keyof Item & string)[];
  /** The column that `_search` looks in, and other names for `_search`. */
  search: Column<Table>;
  searchNames?: string[];
  /** A filter that the database cannot apply. */
  keeps?(row: ListedRow<Table>): boolean;
  /** The rows are one tenant's, and the call is the caller's in that tenant. */
  present(rows: ListedRow<Table>[], call: Call): Item[] | Promise<Item[]>;
}

export const DEFAULT_SIZE = 1000;
export const LARGEST_SIZE = 10_000;
export const EVERY_ROW = 2 ** 31 - 1;
const NUMERIC = /^(?:sequence|time|ordinal|dry_run|hidden|version)$|_at$|_count$/;

function wholeNumber(search: URLSearchParams, name: string, fallback: number, most: number): number {
  const text = search.get(name) ?? String(fallback);
  return /^\d+$/.test(text) && Number(text) <= most
    ? Number(text)
    : badParameter(`${name} must be a whole number up to ${most}, not ${quote(text)}`);
}

function toNumber(field: string, text: string): number {
  if (/^(?:true|false)$/i.test(text)) return Number(/^t/i.test(text));
  return parseTime(text) ?? badParameter(`${field}: ${quote(text)} is not a number or an ISO 8601 time`);
}

function columnOf<Table extends ListedTable, Item extends object>(
  { columns, derived = [] }: Omit<Listing<Table, Item>, 'present'>,
  spelled: string,
): Column<Table> {
  const field = spelled.replace(/^(?:@|context\.)/, '');
  if (field === 'tenant_name') return 'tenant' as Column<Table>;
  return (
    own(columns, field) ??
    badParameter(
      `this list cannot be filtered or sorted by ${quote(field)}${didYouMean(field, [...Object.keys(columns), ...derived])}`,
    )
  );
}

/** The rows that the query's filters, ranges and searches ask for, as far as columns decide it. */
export function selectionOf<Table extends ListedTable, Item extends object>(
  { http, tenant, viewer, everywhere }: Call,
  listing: Omit<Listing<Table, Item>, 'present'>,
): Selection<Table> {
  const query = new URLSearchParams(http.querystring);
  const searchNames = ['_search', ...(listing.searchNames ?? [])];
  const apart = [...searchNames, ...(listing.derived ?? [])];
  const fields = [...new Set(query.keys())].filter((key) => !key.startsWith('_') && !apart.includes(key));
  noteRead(http, [...fields, ...searchNames, '_range']);
  return {
    tenant,
    viewer,
    everywhere,
    filters: fields.map((field) => {
      const column = columnOf(listing, field);
      return {
        column,
        values: query.getAll(field).map((text) => (NUMERIC.test(column) ? toNumber(field, text) : text)),
      };
    }),
    ranges: query.getAll('_range').map((range) => {
      const [field = '', from, to] = range.split(',');
      const column = columnOf(listing, field);
      if (!NUMERIC.test(column)) badParameter(`_range needs a time or a number, which ${quote(field)} is not`);
      return { column, from: from ? toNumber(field, from) : undefined, to: to ? toNumber(field, to) : undefined };
    }),
    searches: searchNames.flatMap((name) => query.getAll(name)).map((text) => ({ column: listing.search, text })),
  };
}

/** Python spells booleans with a capital. */
function equalsText(value: unknown, text: string): boolean {
  return String(value) === (typeof value === 'boolean' ? text.toLowerCase() : text);
}

function compare(a: unknown, b: unknown): number {
  const [first, second] = [a ?? '', b ?? ''];
  return Number(first > second) - Number(first < second);
}

export function sortKeys(query: URLSearchParams): { field: string; descending: boolean }[] {
  return query.getAll('_sort').map((key) => ({ field: key.replace(/^[-+ ]/, ''), descending: key.startsWith('-') }));
}

export function pageOf(query: URLSearchParams): { size: number; offset: number } {
  const usual = /^true$/i.test(query.get('_get_all_results') ?? '') ? LARGEST_SIZE : DEFAULT_SIZE;
  return {
    size: wholeNumber(query, '_size', usual, LARGEST_SIZE),
    offset: wholeNumber(query, '_offset', 0, EVERY_ROW),
  };
}

/** Filters and sorts in memory. */
function* arranged<Item>(items: Item[], filters: string[], query: URLSearchParams): Generator<void, Item[]> {
  const at = (item: Item, field: string): unknown => item[field as keyof Item];
  const wanted = [...new Set(filters)].map((field) => ({ field, texts: query.getAll(field) }));
  let kept: Item[] = [];
  for (const item of items) {
    if (wanted.every(({ field, texts }) => texts.some((text) => equalsText(at(item, field), text)))) kept.push(item);
    yield;
  }
  for (const { field, descending } of sortKeys(query).toReversed())
    kept = yield* sorted(kept, (a, b) => compare(at(a, field), at(b, field)) * (descending ? -1 : 1));
  return kept;
}

async function answer<Item extends object>(
  call: Call,
  items: Item[],
  pagination: List<Item>['metadata']['pagination'],
): Promise<List<Partial<Item>>> {
  return { items: await mapInTurns(items, (item) => project(call, item)), metadata: { pagination } };
}

/** Answers a list route from items that are all at hand. `fields` are those to filter by: by default, all that are asked. */
export async function listOf<Item extends object>(
  call: Call,
  all: Item[],
  fields?: string[],
): Promise<List<Partial<Item>>> {
  const query = new URLSearchParams(call.http.querystring);
  const { size, offset } = pageOf(query);
  const filters = fields ?? [...query.keys()].filter((key) => !key.startsWith('_'));
  noteRead(call.http, filters);
  const items = await inTurns(arranged(all, filters, query));
  return answer(call, items.slice(offset, offset + size), { total: items.length, size, offset });
}

/** Keeps only the fields that `_include` names. */
export function project<Item extends object>({ http }: Pick<Call, 'http'>, item: Item): Partial<Item> {
  const wanted = [http.query._include ?? []].flat().flatMap((list) => list.split(','));
  const unknown = wanted.find((field) => !Object.hasOwn(item, field));
  if (unknown !== undefined)
    throw new TidemarkError(
      'no_such_include_field_error',
      `there is no field ${quote(unknown)}${didYouMean(unknown, Object.keys(item))}`,
    );
  return wanted.length === 0
    ? item
    : (Object.fromEntries(wanted.map((field) => [field, item[field as keyof Item]])) as Partial<Item>);
}

export function wholeList<Item>(items: Item[]): List<Item> {
  return { items, metadata: { pagination: { total: items.length, size: items.length, offset: 0 } } };
}

/** Presents each tenant's rows with the caller's rights there, and keeps their order. */
async function presentAll<Table extends ListedTable, Item extends object>(
  call: Call,
  rows: ListedRow<Table>[],
  { present }: Listing<Table, Item>,
): Promise<Item[]> {
  if (!call.everywhere) return present(rows, call);
  const tenantOf = (row: unknown): string => (row as { tenant: string }).tenant;
  const presented = new Map<string, Iterator<Item, undefined>>();
  for (const [tenant, theirs] of groupBy(rows, tenantOf)) {
    const there = call.everywhere.find((caller) => caller.tenant === tenant);
    presented.set(tenant, (await present(theirs, { ...call, ...there })).values());
  }
  return rows.flatMap((row) => presented.get(tenantOf(row))?.next().value ?? []);
}

/** Answers a list route in Cloudify's style: `_size`, `_offset`, `_sort`, `_include`, `_range`, `_search` and field filters. */
export async function list<Table extends ListedTable, Item extends object>(
  call: Call,
  listing: Listing<Table, Item>,
): Promise<List<Partial<Item>>> {
  const query = new URLSearchParams(call.http.querystring);
  const derived: string[] = listing.derived ?? [];
  const { size, offset } = pageOf(query);
  const keys = sortKeys(query);
  const sort = keys
    .filter(({ field }) => !derived.includes(field))
    .map(({ field, descending }) => ({ column: columnOf(listing, field), descending }));
  const filters = derived.filter((field) => query.has(field));
  const inMemory = filters.length > 0 || sort.length < keys.length || listing.keeps !== undefined;

  const page = await call.services.store.page(listing.table, {
    ...selectionOf(call, listing),
    sort,
    ...(inMemory ? { size: EVERY_ROW, offset: 0 } : { size, offset }),
  });
  const items = await presentAll(call, listing.keeps ? page.items.filter(listing.keeps) : page.items, listing);
  return inMemory ? listOf(call, items, filters) : answer(call, items, { total: page.total, size, offset });
}
