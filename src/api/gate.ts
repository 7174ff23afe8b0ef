import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import type { Principal, UserPrincipal } from '../access/chain.js';
import { isAdministrator, Rights } from '../access/rights.js';
import { isSystemPermission, type Permission } from '../access/roles.js';
import { canonicalPath, type Endpoint } from '../access/roles-file.js';
import { DEFAULT_TENANT } from '../model/sample.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { credentialsOf } from './credentials.js';
import { type Need, PROTECTION, spansTenants } from './permissions.js';
import type { BaseServices, Caller } from './route.js';
import { isFromConsole } from './session-cookie.js';

/* Who is asking, in which tenant, and whether they may. */

function forbid(message: string): never {
  throw new TidemarkError('forbidden_error', message);
}

export function addressOf(http: Context): string {
  return http.ip.replace(/^::ffff:(?=\d+\.)/, '');
}

/** Browsers say where a request comes from. They would add a cookie, or a password that they have kept, to a forged one. */
function refuseOtherSites(http: Context): void {
  const reads = (http.method === 'GET' || http.method === 'HEAD') && !isFromConsole(http);
  if (!reads && /^(?:cross|same)-site$/.test(http.get('sec-fetch-site')))
    forbid('a page of another origin may not send this');
}

export async function identify(
  http: Context,
  need: Need | undefined,
  { authenticator }: BaseServices,
): Promise<Principal> {
  refuseOtherSites(http);
  const credentials = credentialsOf(http, need === 'push');
  http.state.hadCredentials = credentials !== undefined;
  const attempt = { address: addressOf(http), outlastOutage: need === 'push' || need === 'monitor' };
  const principal = credentials && (await authenticator.authenticate(credentials, attempt));
  if (principal) return principal;
  // A browser would answer this with a prompt of its own.
  if (!isFromConsole(http)) http.set('www-authenticate', 'Basic realm="Tidemark", charset="UTF-8"');
  throw new TidemarkError(
    'unauthorized_error',
    credentials ? 'the credentials are wrong or have expired' : 'this needs a user and password, or a token',
  );
}

/** Someone with just one tenant need not name it. */
function tenantOf(http: Context, { identity }: UserPrincipal): string {
  const [only, another] = Object.keys(identity.tenants);
  const everywhere = isAdministrator(identity);
  return http.get('tenant') || (only === undefined || another !== undefined || everywhere ? DEFAULT_TENANT : only);
}

/** From the route that matched and its decoded parameters, so that no spelling of the address gets past a `deny`. */
function endpointOf(http: RouterContext, routePath: string): Endpoint {
  return {
    method: http.method,
    path: canonicalPath(routePath).replace(/:(\w+)/g, (_, name: string) => http.params[name] ?? ''),
  };
}

type UserCaller = Caller & { principal: UserPrincipal; rights: Rights };

async function authorize(
  { principal: user, rights, tenant }: UserCaller,
  need: Permission,
  endpoint: Endpoint,
  services: BaseServices,
): Promise<void> {
  const denier = rights.deniedBy(endpoint);
  if (denier !== undefined) forbid(`role ${denier} is denied ${endpoint.method} ${quote(endpoint.path)}`);
  if (!isSystemPermission(need)) {
    // A provider may name a tenant that was never made. Samples keep coming while the database cannot say.
    const inDatabase = (): Promise<boolean> =>
      services.store.people.hasTenant(tenant).catch((error: unknown) => need === 'push' || Promise.reject(error));
    const exists = rights.member && (tenant === DEFAULT_TENANT || (await inDatabase()));
    if (!exists) forbid(`there is no tenant ${quote(tenant)} that ${user.name} belongs to`);
  }
  let verdict: boolean | undefined;
  try {
    verdict = await services.authorizer?.authorize({ identity: user.identity, tenant, permission: need, ...endpoint });
  } catch (error) {
    services.log.error({ cause: messageOf(error) }, 'the authorizer failed, so the request is refused');
    verdict = false;
  }
  if (verdict === false) forbid('the authorizer refused this request');
  if (!(verdict ?? rights.grants(need, endpoint))) forbid(lacking(user, need, tenant));
}

function lacking({ name }: UserPrincipal, permission: Permission, tenant: string): string {
  return `${name} lacks the permission "${permission}"${isSystemPermission(permission) ? '' : ` in tenant ${tenant}`}`;
}

function callerIn(tenant: string, principal: UserPrincipal, endpoint: Endpoint, services: BaseServices): UserCaller {
  const rights = new Rights(principal.identity, tenant, services.fileRoles());
  const may = (permission: Permission): boolean => rights.grants(permission, endpoint);
  const demand = (permission: Permission, why?: string): void => {
    if (!may(permission)) forbid(`${why ? `${why}, and ` : ''}${lacking(principal, permission, tenant)}`);
  };
  return { principal, by: principal.name, tenant, rights, viewer: rights.viewerNamed(principal.name), may, demand };
}

/** Each tenant judges the request as if it had been sent there alone. */
async function callersEverywhere(
  principal: UserPrincipal,
  need: Permission,
  endpoint: Endpoint,
  services: BaseServices,
): Promise<Caller[]> {
  const { identity } = principal;
  const tenants = isAdministrator(identity) ? await services.store.people.tenants() : Object.keys(identity.tenants);
  const admitted: Caller[] = [];
  for (const tenant of tenants) {
    const caller = callerIn(tenant, principal, endpoint, services);
    try {
      await authorize(caller, need, endpoint, services);
      admitted.push(caller);
    } catch (error) {
      if (!(error instanceof TidemarkError && error.code === 'forbidden_error')) throw error;
    }
  }
  return admitted;
}

/** Throws unless the request may reach its route. `http.state.caller` says who it was either way. */
export async function admitCaller(
  http: RouterContext,
  routePath: string,
  need: Need | undefined,
  services: BaseServices,
): Promise<Caller> {
  const nobody: Caller = {
    principal: undefined,
    by: 'nobody',
    tenant: DEFAULT_TENANT,
    rights: undefined,
    viewer: undefined,
    may: () => false,
    demand: () => forbid('this needs a user'),
  };
  if (need === 'open') return nobody;
  const principal = await identify(http, need, services);
  if (http.url.includes('%00')) throw new TidemarkError('bad_parameters_error', 'the address holds a NUL character');
  if (principal.kind === 'agent') {
    http.state.caller = { ...nobody, principal, by: 'agent', tenant: principal.tenant };
    if (need === 'push') return http.state.caller;
    if (routePath !== PROTECTION || principal.instance === undefined) forbid('this token may only push samples');
    const isOwn = http.params.deployment === principal.deployment && http.params.instance === principal.instance;
    return isOwn ? http.state.caller : forbid(`this token may protect only ${principal.instance}`);
  }

  const endpoint = endpointOf(http, routePath);
  const caller = callerIn(tenantOf(http, principal), principal, endpoint, services);
  http.state.caller = caller;
  if (need === undefined) forbid('this route declares no permission, so nobody may use it');
  if (need === 'login') return caller;
  if (/^true$/i.test(String(http.query._all_tenants)) && spansTenants({ method: http.method, path: routePath })) {
    const everywhere = await callersEverywhere(principal, need, endpoint, services);
    if (everywhere.length > 0) return { ...caller, everywhere };
  }
  await authorize(caller, need, endpoint, services);
  return caller;
}
