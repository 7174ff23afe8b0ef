import { type Compilable, type CompiledQuery, type QueryResult, SqliteAdapter } from 'kysely';
import type { Db } from './tables.js';

export type Statement<Values, Row> = (db: Db, values: Values) => Promise<QueryResult<Row>>;

export interface Query extends CompiledQuery {
  /** Set where it gives one row at the most, which SQLite's driver has a quicker way to fetch. */
  oneRow?: boolean;
}

type Builder<Values, Row> = (db: Db, values: Values) => Compilable<Row>;

function compiledOnce<Values extends object, Row>(
  build: Builder<Values, Row>,
  oneRow: boolean,
): Statement<Values, Row> {
  const byDialect = new WeakMap<object, { compiled: CompiledQuery<Row>; keys: (keyof Values | undefined)[] }>();
  return (db, values) => {
    const executor = db.getExecutor();
    let known = byDialect.get(executor.adapter);
    if (!known) {
      const placeholders = Object.fromEntries(Object.keys(values).map((key) => [key, Symbol(key)]));
      const compiled = build(db, placeholders as Values).compile();
      const keys = compiled.parameters.map((given) =>
        typeof given === 'symbol' ? (given.description as keyof Values) : undefined,
      );
      known = { compiled, keys };
      byDialect.set(executor.adapter, known);
    }
    const { compiled, keys } = known;
    const parameters = keys.map((key, index) => (key === undefined ? compiled.parameters[index] : values[key]));
    const query: Query = { query: compiled.query, queryId: compiled.queryId, sql: compiled.sql, parameters, oneRow };
    return executor.executeQuery<Row>(query);
  };
}

/**
 * A query that is compiled once, for those that every execution runs: Kysely takes longer to build one than SQLite
 * does to run it. `build` gets a placeholder for each value, so it may only pass them on, and each call must give the
 * same keys.
 */
export function statement<Values extends object, Row>(build: Builder<Values, Row>): Statement<Values, Row> {
  return compiledOnce(build, false);
}

/** The same for one that cannot give more than one row. */
export function rowStatement<Values extends object, Row>(build: Builder<Values, Row>): Statement<Values, Row> {
  return compiledOnce(build, true);
}

export function isSqlite(db: Db): boolean {
  return db.getExecutor().adapter instanceof SqliteAdapter;
}
