import { type RawBuilder, type SqlBool, sql } from 'kysely';
import type { Viewer } from '../model/visibility.js';
import type { Row } from './rows.js';
import { forLongReads, longTransaction } from './sqlite.js';
import type { Database, Db } from './tables.js';

const NATURAL_ORDER = {
  blueprints: ['id'],
  secrets: ['key'],
  deployments: ['deployment'],
  nodes: ['deployment', 'node'],
  instances: ['deployment', 'node', 'ordinal'],
  executions: ['sequence'],
  events: ['sequence'],
  decisions: ['sequence'],
} as const;

export type ListedTable = keyof typeof NATURAL_ORDER;

const SCANNED_IN_PLACE = 50_000;

const WITH_BLUEPRINT = ['nodes', 'instances', 'executions', 'events'] as const;

/** A row, with its deployment's blueprint where lists show that. */
export type ListedRow<Table extends ListedTable> = Row<Table> &
  (Table extends (typeof WITH_BLUEPRINT)[number] ? { blueprint: string | null } : unknown);
export type Column<Table extends ListedTable> = keyof ListedRow<Table> & string;

/** A scaling group is kept as a node with instances, and is listed as neither. */
const LISTED: Partial<Record<ListedTable, RawBuilder<SqlBool>>> = {
  nodes: sql`driver <> 'group'`,
  instances: sql`not exists (select 1 from nodes where nodes.tenant = instances.tenant
    and nodes.deployment = instances.deployment and nodes.node = instances.node and nodes.driver = 'group')`,
};

interface Scope {
  tenant: string;
  /** Rows of what they may not see are left out. */
  viewer: Viewer | undefined;
}

export interface Selection<Table extends ListedTable> extends Scope {
  /** Several tenants, in place of the one. */
  everywhere?: Scope[];
  /** A row matches where each column holds one of its values. */
  filters: { column: Column<Table>; values: (string | number)[] }[];
  ranges?: { column: Column<Table>; from: number | undefined; to: number | undefined }[];
  /** Each column must contain its text, in either case. */
  searches?: { column: Column<Table>; text: string }[];
}

export interface PageQuery<Table extends ListedTable> extends Selection<Table> {
  sort: { column: Column<Table>; descending: boolean }[];
  size: number;
  offset: number;
}

export interface Page<Item> {
  items: Item[];
  total: number;
}

/** PostgreSQL would read 1.5 or 1e20 as the column's own type, and refuse it for a whole-number column. */
function operand(value: string | number): RawBuilder<unknown> {
  return typeof value === 'number' && value !== (value | 0) ? sql`cast(${value} as double precision)` : sql`${value}`;
}

function hasBlueprint(table: ListedTable): boolean {
  return (WITH_BLUEPRINT as readonly string[]).includes(table);
}

function columnOf(table: ListedTable, column: string): RawBuilder<unknown> {
  if (column !== 'blueprint' || !hasBlueprint(table)) return sql.ref(column);
  return sql`(select blueprint from deployments where deployments.tenant = ${sql.ref(`${table}.tenant`)}
    and deployments.deployment = ${sql.ref(`${table}.deployment`)})`;
}

function containing(text: string): string {
  return `%${text.replace(/[!%_]/g, '!$&')}%`;
}

/** `maySee`, as SQL. */
function visibleTo(
  { username, groups, seesUngrouped }: Viewer,
  table: ListedTable,
  tenant: string,
): RawBuilder<unknown> {
  if (table === 'blueprints' || table === 'secrets') return sql`(private = 0 or created_by = ${username})`;
  const shared = [
    sql`1 = 0`,
    ...(seesUngrouped ? [sql`auth_groups is null`] : []),
    ...groups.map((group) => sql`auth_groups like ${containing(`\n${group}\n`)} escape '!'`),
  ];
  return sql`deployment in (select deployment from deployments where tenant = ${tenant}
    and (private = 1 and created_by = ${username} or private = 0 and (${sql.join(shared, sql` or `)})))`;
}

function inScopes(table: ListedTable, scopes: Scope[]): RawBuilder<unknown> {
  const whole = scopes.filter(({ viewer }) => !viewer).map(({ tenant }) => tenant);
  const alternatives = [
    ...(whole.length > 0 ? [sql`tenant in (${sql.join(whole)})`] : []),
    ...scopes.flatMap(({ tenant, viewer }) =>
      viewer ? [sql`tenant = ${tenant} and ${visibleTo(viewer, table, tenant)}`] : [],
    ),
    ...(table === 'secrets' ? [sql`every_tenant = 1`] : []),
  ];
  return sql`(${sql.join(alternatives, sql` or `)})`;
}

function matching<Table extends ListedTable>(
  table: Table,
  { tenant, viewer, everywhere, filters, ranges = [], searches = [] }: Selection<Table>,
): RawBuilder<unknown> {
  const conditions = [
    inScopes(table, everywhere ?? [{ tenant, viewer }]),
    ...[LISTED[table] ?? []].flat(),
    ...filters.map(({ column, values }) => sql`${columnOf(table, column)} in (${sql.join(values.map(operand))})`),
    ...ranges.flatMap(({ column, from, to }) => [
      ...(from === undefined ? [] : [sql`${sql.ref(column)} >= ${operand(from)}`]),
      ...(to === undefined ? [] : [sql`${sql.ref(column)} <= ${operand(to)}`]),
    ]),
    ...searches.map(({ column, text }) => sql`lower(${sql.ref(column)}) like lower(${containing(text)}) escape '!'`),
  ];
  return sql`from ${sql.table(table)} where ${sql.join(conditions, sql` and `)}`;
}

/** A search, a sort or a count may go through every row, which a small table allows on the event loop. */
async function forScanning({ db, dialect }: Database, table: ListedTable): Promise<Db> {
  if (dialect === 'postgres') return db;
  const end = (which: string): RawBuilder<number> => sql`(select ${sql.raw(which)}(rowid) from ${sql.table(table)})`;
  const { rows } = await sql<{ most: number | null }>`select ${end('max')} - ${end('min')} as most`.execute(db);
  return (rows[0]?.most ?? 0) > SCANNED_IN_PLACE ? forLongReads(db) : db;
}

export async function readPage<Table extends ListedTable>(
  database: Database,
  table: Table,
  query: PageQuery<Table>,
): Promise<Page<ListedRow<Table>>> {
  // Very many rows take longer to pass between threads at once than to read here, where that is done in turns.
  const db = query.size > SCANNED_IN_PLACE ? database.db : await forScanning(database, table);
  const from = matching(table, query);
  // Ties follow the last key's direction, so "newest first" holds within one millisecond too.
  const descending = query.sort.at(-1)?.descending ?? false;
  const ties = [...NATURAL_ORDER[table], ...(query.everywhere ? ['tenant'] : [])];
  const order = [...query.sort, ...ties.map((column) => ({ column, descending }))].map(
    (key) => sql`${sql.ref(key.column)} ${sql.raw(key.descending ? 'desc' : 'asc')}`,
  );
  const columns = hasBlueprint(table) ? sql`*, ${columnOf(table, 'blueprint')} as blueprint` : sql`*`;
  const page = sql`order by ${sql.join(order)} limit ${query.size} offset ${query.offset}`;
  const { rows: items } = await sql<ListedRow<Table>>`select ${columns} ${from} ${page}`.execute(db);
  const { rows } = await sql<{ total: number }>`select count(*) as total ${from}`.execute(db);
  return { items, total: Number(rows[0]?.total) };
}

/** Returns how many there were. */
export async function deleteEvents(database: Database, selection: Selection<'events'>): Promise<number> {
  const statement = sql`delete ${matching('events', selection)}`;
  const { db } = database;
  const isSmall = (await forScanning(database, 'events')) === db;
  const deleting = isSmall ? statement.execute(db) : longTransaction(db, (all) => statement.execute(all));
  return Number((await deleting).numAffectedRows);
}
