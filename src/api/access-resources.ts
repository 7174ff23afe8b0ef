import * as z from 'zod';
import { PERMISSIONS } from '../access/roles.js';
import { jsonObject } from './fields.js';
import { resource, textOrNull, texts, time } from './resource-parts.js';

/* The API's replies about people and the installation. */

const places = z
  .record(z.string(), texts)
  .describe("By name, the roles held there. With none, the holder's own count.");

const roleHolder = {
  role: textOrNull.describe("The first of roles, for Cloudify's clients"),
  roles: texts,
  tenants: places,
};

export const userResource = resource('User', {
  username: z.string(),
  ...roleHolder,
  active: z.boolean(),
  groups: texts,
});

export const whoResource = resource('Who', {
  username: z.string(),
  ...roleHolder,
  provider: z.string(),
  groups: texts,
  tenant_name: z.string(),
  permissions: z
    .array(z.enum(PERMISSIONS))
    .describe('In that tenant. A roles file may allow or deny single endpoints besides.'),
});

export const userGroupResource = resource('UserGroup', {
  name: z.string(),
  ...roleHolder,
  ldap_dn: textOrNull,
  users: texts,
});

export const tenantResource = resource('Tenant', { name: z.string(), users: places, groups: places });

export const tokenResource = resource('Token', {
  id: z.string(),
  username: textOrNull,
  deployment_id: textOrNull.describe('Set for a push-only token'),
  description: z.string(),
  created_at: time,
  expires_at: time.nullable(),
  expiration_date: time.nullable().describe("The same, for Cloudify's clients"),
});

export const newTokenResource = resource('NewToken', {
  ...tokenResource.shape,
  value: z.string().describe('Shown only now'),
  role: z.string(),
});

export const maintenanceResource = resource('Maintenance', {
  status: z.enum(['deactivated', 'activating', 'activated']),
  requested_by: textOrNull,
  activation_requested_at: time.nullable(),
  remaining_executions: z
    .array(z.object({ id: z.string(), deployment_id: z.string(), workflow_id: z.string(), status: z.string() }))
    .nullable(),
});

export const snapshotResource = resource('Snapshot', {
  id: z.string(),
  status: z.literal('created'),
  size: z.int().describe('In bytes'),
  created_at: time,
  created_by: z.string(),
});

export const auditResource = resource('AuditEntry', {
  time,
  event: z.string(),
  user: textOrNull,
  address: z.string(),
  provider: z.string().optional(),
  tenant: z.string().optional(),
  method: z.string().optional(),
  path: z.string().optional(),
  status: z.int().optional(),
  cause: z.string().optional().describe('Why it was refused'),
  details: jsonObject.optional(),
});

export type UserResource = z.output<typeof userResource>;
export type WhoResource = z.output<typeof whoResource>;
export type UserGroupResource = z.output<typeof userGroupResource>;
export type TenantResource = z.output<typeof tenantResource>;
export type TokenResource = z.output<typeof tokenResource>;
export type NewTokenResource = z.output<typeof newTokenResource>;
export type MaintenanceResource = z.output<typeof maintenanceResource>;
export type SnapshotResource = z.output<typeof snapshotResource>;
