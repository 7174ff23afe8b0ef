import { ExtensibleFilter, OrFilter } from 'ldapts';
import { distinct } from '../../../util/collections.js';
import { commaSeparated } from '../../../util/text.js';
import type { Identity } from '../../provider.js';
import { combineGrants, type Grant } from '../grants.js';
import type { LdapSettings } from '../settings.js';
import { allValuesOf, equals } from './active-directory.js';
import { type Connection, valuesOf } from './connection.js';
import { leafOf, normalDn } from './dn.js';
import type { Person } from './login.js';

/** Active Directory's matching rule that follows groups within groups. */
const IN_CHAIN = '1.2.840.113556.1.4.1941';
const NO_ATTRIBUTES = ['1.1'];

async function groupsOf(connection: Connection, { entry, domain }: Person, settings: LdapSettings): Promise<string[]> {
  if (!settings.group_search) return allValuesOf(connection, entry, 'memberOf');
  const { base_dn, nested } = settings.group_search;
  const filters = [
    domain && nested
      ? new ExtensibleFilter({ matchType: 'member', rule: IN_CHAIN, value: entry.dn })
      : equals('member', entry.dn),
    equals('uniqueMember', entry.dn),
    ...valuesOf(entry, 'uid').map((uid) => equals('memberUid', uid)),
  ];
  return (await connection.search(base_dn, new OrFilter({ filters }), NO_ATTRIBUTES)).map(({ dn }) => dn);
}

export async function identify(connection: Connection, person: Person, settings: LdapSettings): Promise<Identity> {
  const directoryGroups = (await groupsOf(connection, person, settings)).sort();
  const groups = distinct(directoryGroups.flatMap((dn) => leafOf(dn)?.value ?? []));
  const has = (names: string[], name: string): boolean => names.some((one) => one.toLowerCase() === name.toLowerCase());
  const normalDns = new Set(directoryGroups.map(normalDn));
  // A key that is a DN never matches by name, or a group could be named after another's DN.
  const isMember = (key: string): boolean => (normalDn(key) ? normalDns.has(normalDn(key)) : has(groups, key));
  const matching = (grants: Record<string, Grant>, applies: (key: string) => boolean): Grant[] =>
    Object.entries(grants).flatMap(([key, grant]) => (applies(key) ? grant : []));

  const { role_attribute, role_mapping } = settings;
  const values = role_attribute ? valuesOf(person.entry, role_attribute) : [];
  const roles = values.flatMap(commaSeparated);
  const grants = [
    ...matching(settings.group_mapping, isMember),
    ...matching(role_mapping ?? {}, (key) => has([...values, ...roles], key)),
  ];
  const defaults = { roles: settings.default_roles, tenants: settings.default_tenants };
  const granted = combineGrants({ roles: role_mapping ? [] : roles }, grants, defaults);
  return { username: person.username, groups, directoryGroups, ...granted };
}
