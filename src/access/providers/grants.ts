import * as z from 'zod';
import { LIMITS } from '../../model/limits.js';
import { DEFAULT_TENANT } from '../../model/sample.js';
import { CONTROL_CHARACTER, name } from '../../model/schema-parts.js';
import { distinct } from '../../util/collections.js';
import type { Identity } from '../provider.js';

/** The name of a user, group or role. */
export const label = z
  .string()
  .min(1)
  .max(LIMITS.nameLength)
  .refine((text) => !CONTROL_CHARACTER.test(text), 'must not hold control characters');

export const labels = z
  .union([z.array(label), label, z.null()], { error: 'must be a name or a list of names' })
  .transform((given) => [given ?? []].flat());

export const tenantsSchema = z
  .union([z.array(name), z.record(name, labels)], {
    error: 'must be a list of tenants, or a mapping of tenant to roles',
  })
  .transform((given): Identity['tenants'] =>
    Array.isArray(given) ? Object.fromEntries(given.map((tenant) => [tenant, []])) : given,
  );

export const grantShape = { roles: labels.optional(), tenants: tenantsSchema.optional() };
/** What a user's entry, or one of their groups, gives them. */
export type Grant = z.output<z.ZodObject<typeof grantShape>>;

/**
 * A group that names tenants gives its roles there alone. Otherwise someone who is a `user` for one tenant's
 * group and a `viewer` for another's would be a `user` in both.
 */
export function combineGrants(own: Grant, groups: Grant[], defaults: Grant = {}): Pick<Identity, 'roles' | 'tenants'> {
  const general = [own, ...groups.filter(({ tenants }) => !tenants)].flatMap(({ roles = [] }) => roles);
  const scoped = [{ tenants: own.tenants }, ...groups].filter(({ tenants }) => tenants);
  if (scoped.length === 0) scoped.push({ tenants: defaults.tenants ?? { [DEFAULT_TENANT]: [] } });
  const roles = distinct(general.length > 0 ? general : (defaults.roles ?? []));

  const named = new Map<string, string[]>();
  const takingGeneralRoles = new Set<string>();
  for (const grant of scoped) {
    for (const [tenant, given] of Object.entries(grant.tenants ?? {})) {
      if (given.length === 0) takingGeneralRoles.add(tenant);
      named.set(tenant, [...(named.get(tenant) ?? []), ...(given.length > 0 ? given : (grant.roles ?? []))]);
    }
  }
  const tenants = [...named].map(([tenant, given]) => [
    tenant,
    distinct(given.length > 0 && takingGeneralRoles.has(tenant) ? [...given, ...general] : given),
  ]);
  return { roles, tenants: Object.fromEntries(tenants) };
}
