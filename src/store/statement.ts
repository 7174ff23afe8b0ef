import type { Compilable, CompiledQuery, QueryResult } from 'kysely';
import type { Db } from './tables.js';

export type Statement<Values, Row> = (db: Db, values: Values) => Promise<QueryResult<Row>>;

/**
 * A query that is compiled once, for those that every execution runs: Kysely takes longer to build one than SQLite
 * does to run it. `build` gets a placeholder for each value, so it may only pass them on, and each call must give the
 * same keys.
 */
export function statement<Values extends object, Row>(
  build: (db: Db, values: Values) => Compilable<Row>,
): Statement<Values, Row> {
  const byDialect = new WeakMap<object, CompiledQuery<Row>>();
  return (db, values) => {
    const { adapter } = db.getExecutor();
    let compiled = byDialect.get(adapter);
    if (!compiled) {
      const placeholders = Object.fromEntries(Object.keys(values).map((key) => [key, Symbol(key)]));
      compiled = build(db, placeholders as Values).compile();
      byDialect.set(adapter, compiled);
    }
    const parameters = compiled.parameters.map((given) =>
      typeof given === 'symbol' ? values[given.description as keyof Values] : given,
    );
    return db.executeQuery({ query: compiled.query, queryId: compiled.queryId, sql: compiled.sql, parameters });
  };
}
