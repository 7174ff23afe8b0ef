import { randomUUID } from 'node:crypto';
import type { Entry, Filter } from 'ldapts';
import type { LdapSettings } from '../settings.js';
import { type Domain, domainOf, equals, findAccounts, isQualified, qualified } from './active-directory.js';
import { type Connection, valuesOf } from './connection.js';
import { escapeDnValue, leafOf, parseDn } from './dn.js';

/** Someone whose password the directory took. The connection is left bound as whoever may read their groups. */
export interface Person {
  entry: Entry;
  username: string;
  domain: Domain | undefined;
}

export interface Login {
  connection: Connection;
  settings: LdapSettings;
  password: string;
  /** For a refusal that an operator should hear of. It is never given the typed name, which may be a password. */
  warn(cause: string): void;
}

export type SearchProperties = NonNullable<LdapSettings['search_properties']>;
type SearchAccount = SearchProperties & { admin_password: string };

/** In Active Directory's userAccountControl. */
const ACCOUNT_DISABLED = 2;

function wantedAttributes({ username_attribute, role_attribute, search_properties }: LdapSettings): string[] {
  const chosen = [username_attribute, role_attribute, search_properties?.user_id_attribute];
  return ['uid', 'sAMAccountName', 'memberOf', ...chosen.filter((attribute) => attribute !== undefined)];
}

function onlyOne(entries: Entry[], { warn }: Pick<Login, 'warn'>): Entry | undefined {
  if (entries.length < 2) return entries[0];
  warn(`one name matches several entries: ${entries.map(({ dn }) => dn).join(' and ')}`);
  return undefined;
}

/** The directory's own spelling. Of several values, it is the one in the DN, else the first in order. */
function nameOf(entry: Entry, attribute: string, { warn }: Login): string | undefined {
  const leaf = leafOf(entry.dn);
  const name = leaf?.attribute === attribute.toLowerCase() ? leaf.value : valuesOf(entry, attribute).sort()[0];
  if (name === undefined) warn(`${entry.dn} has no readable ${attribute}`);
  return name;
}

/** What to bind as, where what was typed can name an entry at all. */
export function directName({ user_dn, domain_name }: LdapSettings, typed: string): string | undefined {
  if (user_dn) return user_dn.replace('{username}', () => escapeDnValue(typed));
  const name = qualified(typed, domain_name);
  return parseDn(name) || isQualified(name) ? name : undefined;
}

export async function bindDirectly(login: Login, name: string): Promise<Person | undefined> {
  const { connection, settings, password } = login;
  if (!(await connection.bind(name, password))) return undefined;
  const domain = await domainOf(connection);
  const attributes = wantedAttributes(settings);
  let entry: Entry | undefined;
  if (parseDn(name)) entry = await connection.read(name, attributes);
  else if (domain) {
    const search = (filter: Filter): Promise<Entry[]> => connection.search(domain.base, filter, attributes, 2);
    entry = onlyOne(await findAccounts(connection, domain, name, search), login);
    // The server resolved the name by rules of its own. This proves that the entry found is the one it meant.
    if (entry && !(await connection.bind(entry.dn, password))) return undefined;
  }
  if (!entry) {
    login.warn('a bind succeeded, but its entry could not be read');
    return undefined;
  }
  // Any entry in the tree may bind by its DN, and nothing shorter is sure to be unique.
  const attribute =
    settings.username_attribute ?? (domain ? 'sAMAccountName' : settings.user_dn && leafOf(name)?.attribute);
  const username = attribute ? nameOf(entry, attribute, login) : entry.dn;
  return username === undefined ? undefined : { entry, username, domain };
}

async function bindAsSearcher(
  { connection, settings }: Omit<Login, 'password'>,
  account: SearchAccount,
): Promise<void> {
  if (!(await connection.bind(qualified(account.admin_user_id, settings.domain_name), account.admin_password)))
    throw new Error('it refused admin_user_id and its password');
}

/** Finds someone by the name that a login gave them, without their password. */
export async function findByName(
  login: Omit<Login, 'password'>,
  username: string,
  account: SearchAccount,
): Promise<Person | undefined> {
  const { connection, settings } = login;
  await bindAsSearcher(login, account);
  const domain = await domainOf(connection);
  const attribute = settings.username_attribute ?? (domain ? 'sAMAccountName' : (account.user_id_attribute ?? 'uid'));
  const attributes = [...wantedAttributes(settings), 'userAccountControl'];
  const entry = onlyOne(await connection.search(account.base_dn, equals(attribute, username), attributes, 2), login);
  const disabled = Number(valuesOf(entry, 'userAccountControl')[0]) & ACCOUNT_DISABLED;
  return entry && !disabled ? { entry, username, domain } : undefined;
}

export async function bindAfterSearch(
  login: Login,
  typed: string,
  account: SearchAccount,
): Promise<Person | undefined> {
  const { connection, settings } = login;
  const search = (filter: Filter): Promise<Entry[]> =>
    connection.search(account.base_dn, filter, wantedAttributes(settings), 2);

  await bindAsSearcher(login, account);
  const domain = await domainOf(connection);
  const idAttribute = account.user_id_attribute ?? 'uid';
  const byAccountName = !account.user_id_attribute || /^(userPrincipalName|sAMAccountName)$/i.test(idAttribute);
  const found =
    domain && byAccountName
      ? await findAccounts(connection, domain, qualified(typed, settings.domain_name), search)
      : await search(equals(idAttribute, typed));
  const entry = onlyOne(found, login);
  if (!entry) {
    // As many round trips as a wrong password takes.
    await connection.bind(`cn=${randomUUID()},${account.base_dn}`, randomUUID());
    return undefined;
  }
  if (!(await connection.bind(entry.dn, login.password))) return undefined;

  await bindAsSearcher(login, account);
  const attribute = settings.username_attribute ?? (domain ? 'sAMAccountName' : idAttribute);
  const username = nameOf(entry, attribute, login);
  if (username === undefined) return undefined;
  // Two people with one name would own each other's resources.
  return onlyOne(await search(equals(attribute, username)), login) && { entry, username, domain };
}
