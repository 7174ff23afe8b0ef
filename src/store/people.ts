import { DEFAULT_TENANT } from '../model/sample.js';
import { TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { Authors } from './authors.js';
import type { Row } from './rows.js';
import type { Db } from './tables.js';

export interface UserRecord {
  username: string;
  passwordHash: string;
  roles: string[];
  active: boolean;
  createdAt: number;
}

export interface UserGroupRecord {
  name: string;
  roles: string[];
  /** The directory's group whose members belong to it too. */
  ldapDn: string | null;
}

export interface Membership {
  groups: UserGroupRecord[];
  tenants: { tenant: string; roles: string[] }[];
}

export type Holder = { kind: 'user' | 'group'; name: string };

export interface TenantPlace extends Holder {
  tenant: string;
  roles: string[];
}

/** Role names hold no commas. */
function split(roles: string): string[] {
  return roles.split(',').filter(Boolean);
}

function toUser(row: Row<'users'>): UserRecord {
  return {
    username: row.username,
    passwordHash: row.password_hash,
    roles: split(row.role),
    active: row.active === 1,
    createdAt: row.created_at,
  };
}

function toGroup({ name, role, ldap_dn }: Row<'user_groups'>): UserGroupRecord {
  return { name, roles: split(role), ldapDn: ldap_dn };
}

export function noSuch(what: string, name: string): TidemarkError {
  return new TidemarkError('not_found_error', `there is no ${what} ${quote(name)}`);
}

/** Users, user groups and tenants, and who belongs to which. */
export class People {
  constructor(private readonly db: Db) {}

  /** One transaction, and one at a time, so that a check such as "an administrator remains" holds when it commits. */
  change<T>(body: (people: People) => Promise<T>): Promise<T> {
    return this.db.transaction().execute(async (db) => {
      await db
        .updateTable('tenants')
        .set((row) => ({ created_at: row.ref('created_at') }))
        .where('name', '=', DEFAULT_TENANT)
        .execute();
      return body(new People(db));
    });
  }

  async user(username: string): Promise<UserRecord | undefined> {
    const row = await this.db.selectFrom('users').selectAll().where('username', '=', username).executeTakeFirst();
    return row && toUser(row);
  }

  async users(): Promise<UserRecord[]> {
    return (await this.db.selectFrom('users').selectAll().orderBy('username').execute()).map(toUser);
  }

  async saveUser({ username, passwordHash, roles, active, createdAt }: UserRecord): Promise<void> {
    const content = { password_hash: passwordHash, role: roles.join(), active: Number(active) };
    await this.db
      .insertInto('users')
      .values({ username, created_at: createdAt, ...content })
      .onConflict((conflict) => conflict.column('username').doUpdateSet(content))
      .execute();
  }

  /** For a user who is deleted. */
  disown(username: string, provider: string): Promise<void> {
    // No user's name has a space.
    return new Authors(this.db).disown({ provider, username }, `${username} (deleted)`);
  }

  async revokeTokensOf(username: string, provider: string): Promise<void> {
    await this.db.deleteFrom('tokens').where('username', '=', username).where('provider', '=', provider).execute();
  }

  async groups(): Promise<UserGroupRecord[]> {
    return (await this.db.selectFrom('user_groups').selectAll().orderBy('name').execute()).map(toGroup);
  }

  async saveGroup({ name, roles, ldapDn }: UserGroupRecord): Promise<void> {
    const content = { role: roles.join(), ldap_dn: ldapDn };
    await this.db
      .insertInto('user_groups')
      .values({ name, ...content })
      .onConflict((conflict) => conflict.column('name').doUpdateSet(content))
      .execute();
  }

  /** With its places in groups and tenants. */
  async remove({ kind, name }: Holder): Promise<void> {
    await this.db.deleteFrom('tenant_members').where('kind', '=', kind).where('name', '=', name).execute();
    await this.db
      .deleteFrom('group_members')
      .where(kind === 'user' ? 'username' : 'user_group', '=', name)
      .execute();
    if (kind === 'user') await this.db.deleteFrom('users').where('username', '=', name).execute();
    else await this.db.deleteFrom('user_groups').where('name', '=', name).execute();
  }

  groupMembers(): Promise<Row<'group_members'>[]> {
    return this.db.selectFrom('group_members').selectAll().orderBy('user_group').orderBy('username').execute();
  }

  async setGroupMember(user_group: string, username: string, belongs: boolean): Promise<void> {
    await this.db
      .deleteFrom('group_members')
      .where('user_group', '=', user_group)
      .where('username', '=', username)
      .execute();
    if (belongs) await this.db.insertInto('group_members').values({ user_group, username }).execute();
  }

  async tenants(): Promise<string[]> {
    return (await this.db.selectFrom('tenants').select('name').orderBy('name').execute()).map(({ name }) => name);
  }

  async hasTenant(name: string): Promise<boolean> {
    const row = await this.db.selectFrom('tenants').select('name').where('name', '=', name).executeTakeFirst();
    return row !== undefined;
  }

  async addTenant(name: string, now: number): Promise<void> {
    await this.db.insertInto('tenants').values({ name, created_at: now }).execute();
  }

  /** Refused while anything is in it, which a later tenant of the same name would otherwise inherit. */
  async deleteTenant(name: string): Promise<void> {
    for (const table of ['deployments', 'blueprints', 'secrets', 'tenant_members'] as const) {
      const some = await this.db.selectFrom(table).select('tenant').where('tenant', '=', name).limit(1).execute();
      const what = table === 'tenant_members' ? 'users or groups' : table;
      if (some.length > 0) throw new TidemarkError('dependent_exists_error', `tenant "${name}" still has ${what}`);
    }
    await this.db.deleteFrom('tenants').where('name', '=', name).execute();
  }

  async tenantPlaces(): Promise<TenantPlace[]> {
    const rows = await this.db.selectFrom('tenant_members').selectAll().orderBy('tenant').orderBy('name').execute();
    return rows.map(({ role, ...place }) => ({ ...place, roles: split(role) }));
  }

  /** With `roles` undefined, they leave the tenant. */
  async setTenantPlace(tenant: string, { kind, name }: Holder, roles: string[] | undefined): Promise<void> {
    await this.db
      .deleteFrom('tenant_members')
      .where('tenant', '=', tenant)
      .where('kind', '=', kind)
      .where('name', '=', name)
      .execute();
    if (roles) await this.db.insertInto('tenant_members').values({ tenant, kind, name, role: roles.join() }).execute();
  }

  async membershipOf(username: string): Promise<Membership> {
    const joined = this.db.selectFrom('group_members').select('user_group').where('username', '=', username);
    const groups = await this.db.selectFrom('user_groups').selectAll().where('name', 'in', joined).execute();
    return this.withTenants(groups.map(toGroup), [{ kind: 'user', name: username }]);
  }

  async membershipOfDirectory(isTheirs: (dn: string) => boolean): Promise<Membership> {
    const groups = (await this.groups()).filter(({ ldapDn }) => ldapDn !== null && isTheirs(ldapDn));
    return this.withTenants(groups, []);
  }

  private async withTenants(groups: UserGroupRecord[], users: Holder[]): Promise<Membership> {
    const holders = [...users, ...groups.map(({ name }): Holder => ({ kind: 'group', name }))];
    if (holders.length === 0) return { groups, tenants: [] };
    const names = holders.map(({ name }) => name);
    const rows = await this.db.selectFrom('tenant_members').selectAll().where('name', 'in', names).execute();
    const theirs = rows.filter((row) => holders.some(({ kind, name }) => kind === row.kind && name === row.name));
    return { groups, tenants: theirs.map(({ tenant, role }) => ({ tenant, roles: split(role) })) };
  }
}
