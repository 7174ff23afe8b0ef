import { AndFilter, type Entry, EqualityFilter, type Filter } from 'ldapts';
import { type Connection, valuesOf } from './connection.js';
import { parseDn } from './dn.js';

const CAPABILITY = '1.2.840.113556.1.4.800';

export interface Domain {
  base: string;
  configuration: string;
}

export function equals(attribute: string, value: string): Filter {
  return new EqualityFilter({ attribute, value });
}

/** Undefined where the server is not Active Directory. */
export async function domainOf(connection: Connection): Promise<Domain | undefined> {
  const attributes = ['supportedCapabilities', 'defaultNamingContext', 'configurationNamingContext'];
  const root = await connection.read('', attributes);
  const [base] = valuesOf(root, 'defaultNamingContext');
  const [configuration] = valuesOf(root, 'configurationNamingContext');
  const isActiveDirectory = valuesOf(root, 'supportedCapabilities').includes(CAPABILITY);
  return isActiveDirectory && base && configuration ? { base, configuration } : undefined;
}

/** Past 1,500 values, Active Directory leaves the attribute empty and gives a part as `memberOf;range=0-1499`. */
export async function allValuesOf(
  connection: Pick<Connection, 'read'>,
  entry: Entry,
  attribute: string,
): Promise<string[]> {
  const values = valuesOf(entry, attribute);
  const ranged = `${attribute};range=`.toLowerCase();
  for (let part: Entry | undefined = entry; ; part = await connection.read(entry.dn, [`${ranged}${values.length}-*`])) {
    const from = `${ranged}${values.length}-`;
    // ldapts adds each name that was asked for, with no values.
    const [key, given = []] =
      Object.entries(part ?? {}).find(([name, found]) => name.toLowerCase().startsWith(from) && found.length > 0) ?? [];
    if (key === undefined) return values;
    values.push(...[given].flat().map(String));
    if (key.endsWith('*')) return values;
  }
}

export function isQualified(name: string): boolean {
  return /[@\\]/.test(name);
}

/** A domain without a dot is a NetBIOS name. */
export function qualified(name: string, domainName: string | undefined): string {
  if (domainName === undefined || isQualified(name) || parseDn(name)) return name;
  return domainName.includes('.') ? `${name}@${domainName}` : `${domainName}\\${name}`;
}

async function isOwnName(connection: Connection, domain: Domain, name: string): Promise<boolean> {
  const attributes = ['nETBIOSName', 'dnsRoot'];
  const partitions = `CN=Partitions,${domain.configuration}`;
  const [reference] = await connection.search(partitions, equals('nCName', domain.base), attributes, 1);
  return attributes.some((attribute) => valuesOf(reference, attribute)[0]?.toLowerCase() === name.toLowerCase());
}

/** The accounts that `user@domain`, `DOMAIN\user` or `user` stands for, in the order that a bind tries them. */
export async function findAccounts(
  connection: Connection,
  domain: Domain,
  name: string,
  search: (filter: Filter) => Promise<Entry[]>,
): Promise<Entry[]> {
  const users = (attribute: string, value: string): Promise<Entry[]> =>
    search(new AndFilter({ filters: [equals('objectClass', 'user'), equals(attribute, value)] }));
  const explicit = name.includes('@') ? await users('userPrincipalName', name) : [];
  if (explicit.length > 0) return explicit;
  const form = /^(?<realm>[^\\]+)\\(?<account>.+)$/.exec(name) ?? /^(?<account>.+)@(?<realm>[^@]+)$/.exec(name);
  const { realm, account = name } = form?.groups ?? {};
  // A trusted domain's user can bind here, and must not be taken for a namesake in this one.
  if (realm !== undefined && !(await isOwnName(connection, domain, realm))) return [];
  return users('sAMAccountName', account);
}
