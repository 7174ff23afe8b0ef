import { sql } from 'kysely';
import { type Db, TABLE_KEYS } from './tables.js';

/** PostgreSQL answers, and will not do something that Tidemark needs. */
export class DatabaseRefusal extends Error {}

const MOST_NAMED = 10;
const TABLES = Object.keys(TABLE_KEYS);
const SEQUENCES = TABLES.map((table) => `${table}_sequence_seq`);

/** Throws where the role may not change Tidemark's tables. The schema may hold others, which are not its business. */
export async function demandPrivileges(db: Db): Promise<void> {
  const { rows } = await sql<{ role: string; read_only: string; missing: string[] }>`
    select current_user as role, current_setting('transaction_read_only') as read_only, array(
      select string_agg(privilege, ', ') || ' on ' || case when part.relkind = 'S' then 'sequence ' else 'table ' end || part.relname
      from pg_class known
      join pg_class part on part.relnamespace = known.relnamespace
      cross join unnest(case when part.relkind = 'S' then array['USAGE'] else array['SELECT', 'INSERT', 'UPDATE', 'DELETE'] end) privilege
      where known.oid = 'migrations'::regclass and case part.relkind
        when 'r' then part.relname = any(${TABLES}) and not has_table_privilege(part.oid, privilege)
        when 'S' then part.relname = any(${SEQUENCES}) and not has_sequence_privilege(part.oid, 'USAGE, UPDATE')
        else false end
      group by part.relname, part.relkind order by part.relname
    ) as missing`.execute(db);
  const { role, read_only: readOnly, missing = [] } = rows[0] ?? {};
  if (readOnly === 'on')
    throw new DatabaseRefusal(
      `it is read-only for the role "${role}": a standby, or default_transaction_read_only is on`,
    );
  if (missing.length === 0) return;
  const more = missing.length > MOST_NAMED ? `; and the like on ${missing.length - MOST_NAMED} more` : '';
  throw new DatabaseRefusal(`the role "${role}" lacks ${missing.slice(0, MOST_NAMED).join('; ')}${more}`);
}
