import type { DeploymentRef } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { BATCH_ROWS } from './tables.js';

/** Each deployment once, as many together as one statement can name. */
export function batchesByTenant(refs: readonly DeploymentRef[]): { tenant: string; names: string[] }[] {
  const byTenant = new Map<string, Set<string>>();
  for (const { tenant, deployment } of refs) byTenant.set(tenant, (byTenant.get(tenant) ?? new Set()).add(deployment));
  return [...byTenant].flatMap(([tenant, all]) => chunked([...all], BATCH_ROWS).map((names) => ({ tenant, names })));
}
