import { join } from 'node:path';
import { Accounts } from '../access/accounts.js';
import { AuditLog } from '../access/audit.js';
import { Authenticator } from '../access/authenticator.js';
import { Authority } from '../access/authority.js';
import { Chain } from '../access/chain.js';
import { databaseProvider } from '../access/database-provider.js';
import { openAuthorizer, openProviders, openTokenGenerator } from '../access/providers/open.js';
import { ReloadedFile } from '../access/reloaded-file.js';
import { type FileRoles, parseRoles } from '../access/roles-file.js';
import type { Security, ServiceStatus } from '../api/route.js';
import type { Runtime } from '../telemetry/runtime.js';
import type { Backends } from './backends.js';
import type { Config } from './config.js';

const NO_ROLES: FileRoles = new Map();

/** Builds the authentication chain, the roles and the audit log from the settings. `faults` lists only what is wrong. */
export async function openSecurity(
  config: Config,
  { store, secrets, ownDir, me }: Backends,
  runtime: Runtime,
): Promise<Security & { faults(): ServiceStatus[] }> {
  const { userstore_file: userstore, roles_file: rolesFile, config_dir: baseDir } = config;
  const settings = [...config.providers];
  if (userstore !== undefined)
    settings.push({ type: 'userstore', name: 'userstore_file', file: userstore, plaintext: false });
  const providers = await openProviders(settings, databaseProvider(store.people), runtime, baseDir);
  const roles = rolesFile === undefined ? undefined : new ReloadedFile(rolesFile, parseRoles, runtime);
  const file = config.audit_log_file ?? join(ownDir, 'audit.log');
  const mostBytes = config.audit_log_size_mb * 2 ** 20;
  const audit = new AuditLog({ file, mostBytes, copies: config.audit_log_copies }, runtime);
  const chain = new Chain(providers, store, runtime);
  const fileRoles = (): FileRoles => roles?.current() ?? NO_ROLES;
  const authorizer = config.authorizer && (await openAuthorizer(config.authorizer, baseDir));
  const accounts = new Accounts(chain, store, runtime);
  const authority = new Authority({ store, secrets, accounts, fileRoles, authorizer }, runtime);
  secrets.judgeBy(authority, runtime.clock);
  // Before anyone's rights can change. A worker may lack the providers that know the authors.
  if (me.role === 'replica') await authority.adoptAll();
  return {
    audit,
    authority,
    authenticator: new Authenticator(chain, audit, runtime.clock),
    fileRoles,
    authorizer,
    tokenGenerator: config.token_generator && (await openTokenGenerator(config.token_generator, baseDir)),
    behindProxy: config.behind_proxy,
    faults: () =>
      [
        ...providers.map((provider) => ['authentication', provider.name, provider.fault?.()]),
        ['roles', 'file', roles?.fault()],
        ['audit', 'file', audit.problem],
      ].flatMap(([name = '', backend = '', detail]) =>
        detail === undefined ? [] : { name, backend, detail, healthy: false, essential: false },
      ),
  };
}
