import { type Expression, type SqlBool, sql } from 'kysely';
import type { DeploymentRef } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { BATCH_ROWS } from './tables.js';

/** Conditions that name each deployment once, as many together as one statement can. */
export function withinBatches(refs: readonly DeploymentRef[]): Expression<SqlBool>[] {
  const byTenant = new Map<string, Set<string>>();
  for (const { tenant, deployment } of refs) byTenant.set(tenant, (byTenant.get(tenant) ?? new Set()).add(deployment));
  return [...byTenant].flatMap(([tenant, all]) =>
    chunked([...all], BATCH_ROWS).map((names) => sql`tenant = ${tenant} and deployment in (${sql.join(names)})`),
  );
}
