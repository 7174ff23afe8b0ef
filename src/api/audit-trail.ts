import type { Context } from 'koa';
import type { AuditLog } from '../access/audit.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { addressOf } from './gate.js';
import type { Need } from './permissions.js';
import { API, type Caller } from './route.js';

/** The parts of a request that say what was asked for, and that can hold no password or secret. */
const TOLD = [
  'action',
  'auth_groups',
  'blueprint_id',
  'count',
  'deployment_id',
  'for',
  'force',
  'group_name',
  'only',
  'reason',
  'role',
  'roles',
  'shadow',
  'state',
  'tenant_name',
  'username',
  'visibility',
  'workflow_id',
];

/** Reads that hand out something worth guarding. */
const GUARDED_READS = [
  '/tokens',
  '/secrets/:key',
  '/deployments/:deployment/webhook-secret',
  '/snapshots/:id/archive',
].map((path) => API + path);

/** They have a body, and change nothing. */
const REHEARSAL = /\/(?:diff|trial|searches\/\w+)$/;

function detailsOf({ query, state }: Context): JsonObject | undefined {
  const body = isJsonObject(state.body) ? state.body : {};
  // Not a spread, since a body may have hundreds of thousands of keys.
  const given = Object.fromEntries(TOLD.map((key) => [key, key in body ? body[key] : query[key]])) as JsonObject;
  const told = TOLD.filter(
    (key) => given[key] !== undefined && given[key] !== null && JSON.stringify(given[key]).length <= 1000,
  );
  return told.length > 0 ? Object.fromEntries(told.map((key) => [key, given[key] ?? null])) : undefined;
}

/** Records denials, and every change that was asked for, whether or not it was made. Failed logins are the authenticator's. */
export function recordRequest(audit: AuditLog, http: Context, error: unknown): void {
  const { caller, need, route } = http.state as { caller?: Caller; need?: Need; route?: string };
  const denied =
    http.status === 403 || (http.status === 401 && !http.state.hadCredentials) || http.state.concealed === true;
  const reads = http.method === 'GET' || http.method === 'HEAD' || REHEARSAL.test(route ?? '');
  const noted = caller && (reads ? GUARDED_READS.includes(route ?? '') : need !== 'push');
  if (!denied && !noted) return;
  audit.write({
    event: denied ? 'denied' : reads ? 'read' : 'change',
    user: caller?.by ?? null,
    address: addressOf(http),
    tenant: caller?.tenant,
    method: http.method,
    path: http.path,
    status: http.status,
    cause: http.status === 403 && error instanceof Error ? error.message : undefined,
    details: detailsOf(http),
  });
}
