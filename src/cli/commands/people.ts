import type { Command } from 'commander';
import { roleName } from '../../access/roles.js';
import type { TenantResource, UserGroupResource, UserResource, WhoResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import { DEFAULT_TENANT } from '../../model/sample.js';
import { askHidden } from '../ask.js';
import { print, table } from '../output.js';
import { Resource, requestAction } from '../requests.js';
import { examples, repeated } from '../usage.js';

function withRoles(holders: Record<string, string[]>): string | null {
  const cells = Object.entries(holders).map(([name, roles]) =>
    roles.length > 0 ? `${name} (${roles.map(roleName).join(', ')})` : name,
  );
  return cells.join(', ') || null;
}

async function createUser(
  username: string,
  { role = ['user'], tenant }: { role?: string[]; tenant: string },
  command: Command,
): Promise<void> {
  const client = Client.fromEnvironment();
  await client.request('GET', path`/tenants/${tenant}`);
  await client.request('PUT', '/users', {
    json: { username, password: await askHidden('New password: '), roles: role },
  });
  await client.request('PUT', '/tenants/users', { json: { username, tenant_name: tenant } });
  const user = await client.request('GET', path`/users/${username}`);
  print(command, user, () => `User ${username} is created in tenant ${tenant}, as ${role.join(' and ')}.`);
}

function whoView(who: WhoResource): string {
  const headings = ['USER', 'PROVIDER', 'ROLES', 'GROUPS', 'TENANTS', `MAY, IN ${who.tenant_name}`];
  const { username, provider, roles, groups, tenants, permissions } = who;
  return table(headings, [
    [username, provider, roles.join(', '), groups.join(', ') || null, withRoles(tenants), permissions.join(', ')],
  ]);
}

function addUserCommands(program: Command): void {
  const users = new Resource(program, 'users', "manage the database's users", [
    'users create dana --role viewer',
    'users set-role dana user code_runner',
    'users set-password admin',
  ]);
  users.list<UserResource>(['USER', 'ROLES', 'USER GROUPS', 'TENANTS', 'ACTIVE'], (user) => [
    user.username,
    user.roles.map(roleName).join(', '),
    user.groups.join(', ') || null,
    withRoles(user.tenants),
    user.active ? 'yes' : 'no',
  ]);
  users
    .command('create <username>', 'create a user, with a password from the terminal or standard input')
    .option('--role <role>', 'may be repeated (default: user)', repeated)
    .option('--tenant <tenant>', 'the tenant to join', DEFAULT_TENANT)
    .action(createUser);
  users.request(
    'set-password <username>',
    'set a password, read from the terminal or standard input',
    async (name: string) => [
      'POST',
      path`/users/${name}`,
      { password: await askHidden('New password: ') },
      `The password of ${name} is changed, and their tokens are revoked.`,
    ],
  );
  users.request('set-role <username> <roles...>', "replace a user's own roles", (name: string, roles: string[]) => [
    'POST',
    path`/users/${name}`,
    { roles },
    `${name} is now ${roles.join(' and ')}.`,
  ]);
  for (const action of ['activate', 'deactivate'])
    users.request(
      `${action} <username>`,
      action === 'activate' ? 'let a user log in again' : 'keep a user from logging in',
      (name: string) => ['POST', path`/users/active/${name}`, { action }, `User ${name} is ${action}d.`],
    );
  users.named('delete', 'DELETE', 'username', 'delete a user');
}

function addUserGroupCommands(program: Command): void {
  const groups = new Resource(program, 'user-groups', 'manage groups of users, which are authorization groups too', [
    'user-groups create finance',
    'user-groups add-user finance dana',
  ]);
  groups.list<UserGroupResource>(['USER GROUP', 'ROLES', 'USERS', 'TENANTS', 'LDAP GROUP'], (group) => [
    group.name,
    group.roles.map(roleName).join(', '),
    group.users.join(', ') || null,
    withRoles(group.tenants),
    group.ldap_dn,
  ]);
  groups
    .request(
      'create <user-group>',
      'create a user group',
      (name: string, { role, ldapDn }: { role?: string[]; ldapDn?: string }) => [
        'POST',
        '/user-groups',
        { group_name: name, roles: role, ldap_group_dn: ldapDn },
        `User group ${name} is created.`,
      ],
    )
    .option('--role <role>', 'one that its members get; may be repeated', repeated)
    .option('--ldap-dn <dn>', "a directory's group, whose members belong to it too");
  groups.request(
    'set-role <user-group> <roles...>',
    'replace the roles that its members get',
    (name: string, roles: string[]) => [
      'POST',
      path`/user-groups/${name}`,
      { roles },
      `Members of ${name} are now ${roles.join(' and ')}.`,
    ],
  );
  groups.request('add-user <user-group> <username>', 'add a user', (group_name: string, username: string) => [
    'PUT',
    '/user-groups/users',
    { group_name, username },
    `${username} is in ${group_name}.`,
  ]);
  groups.request('remove-user <user-group> <username>', 'remove a user', (group_name: string, username: string) => [
    'DELETE',
    '/user-groups/users',
    { group_name, username },
    `${username} is not in ${group_name}.`,
  ]);
  groups.named('delete', 'DELETE', 'user-group', 'delete a user group');
}

function addTenantCommands(program: Command): void {
  const tenants = new Resource(program, 'tenants', 'manage tenants', [
    'tenants create acme',
    'tenants add-user acme dana --role viewer',
  ]);
  tenants.list<TenantResource>(['TENANT', 'USERS', 'USER GROUPS'], (tenant) => [
    tenant.name,
    withRoles(tenant.users),
    withRoles(tenant.groups),
  ]);
  tenants.named('create', 'POST', 'tenant', 'create a tenant');
  for (const [noun, argument, route, key] of [
    ['user', 'username', '/tenants/users', 'username'],
    ['user-group', 'user-group', '/tenants/user-groups', 'group_name'],
  ] as const) {
    tenants
      .request(
        `add-${noun} <tenant> <${argument}>`,
        `add a ${noun.replace('-', ' ')}, or change its roles there`,
        (tenant_name: string, name: string, { role }: { role?: string[] }) => [
          'PUT',
          route,
          { tenant_name, [key]: name, roles: role },
          `${name} is in ${tenant_name}.`,
        ],
      )
      .option('--role <role>', 'may be repeated (default: its own)', repeated);
    tenants.request(
      `remove-${noun} <tenant> <${argument}>`,
      `remove a ${noun.replace('-', ' ')}`,
      (tenant_name: string, name: string) => [
        'DELETE',
        route,
        { tenant_name, [key]: name },
        `${name} is not in ${tenant_name}.`,
      ],
    );
  }
  tenants.named('delete', 'DELETE', 'tenant', 'delete an empty tenant');
}

export function addPeopleCommands(program: Command): void {
  program
    .command('whoami')
    .description('show who you are, and what you may do')
    .addHelpText('after', examples('whoami'))
    .action(requestAction(() => ['GET', '/user', undefined, whoView]));
  addUserCommands(program);
  addUserGroupCommands(program);
  addTenantCommands(program);
}
