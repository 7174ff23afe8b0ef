import { createServer } from 'node:net';
import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { allValuesOf } from '../../src/access/providers/ldap/active-directory.js';
import { escapeDnValue, normalDn, parseDn } from '../../src/access/providers/ldap/dn.js';
import { freePort, listen } from '../../src/net/listen.js';
import { loadConfig } from '../../src/server/config.js';
import { fileIn, findProgram, needs, tempDir, until } from '../support/basics.js';
import { openOne, readProviders } from '../support/providers.js';
import { makeCertificate, SUFFIX, startSlapd } from '../support/slapd.js';

const USERS = `ou=Users,${SUFFIX}`;
const GROUPS = `ou=groups,${SUFFIX}`;
const STEVE = `cn=Steve Miller,${USERS}`;
const ODD = 'Ö, (a*)+$&\\b';
const PASSWORD = 'pä:ss word';
const person = (cn, uid, more = {}) => ({
  objectClass: 'inetOrgPerson',
  cn,
  sn: 'Miller',
  uid,
  userPassword: PASSWORD,
  ...more,
});
const ENTRIES = {
  'ou=Users': { objectClass: 'organizationalUnit', ou: 'Users' },
  'ou=groups': { objectClass: 'organizationalUnit', ou: 'groups' },
  'cn=reader': person('reader', 'reader', { userPassword: 'reading' }),
  'cn=Steve Miller,ou=Users': person(['Steve Miller', 'Ace'], ['SMiller', 'steve'], {
    mail: 'steve@welcome.com',
    description: ['ROLE_APPMANAGERS, ROLE_VIEWERS', 'on call'],
  }),
  [`cn=${escapeDnValue(ODD)},ou=Users`]: person(ODD, 'odd'),
  'cn=twin one,ou=Users': person('twin one', 'twin', { mail: 'one@welcome.com' }),
  'cn=twin two,ou=Users': person('twin two', ['twin', 'zwilling']),
  'cn=Ops,ou=groups': { objectClass: 'groupOfNames', cn: 'Ops', member: [STEVE, `cn=${escapeDnValue(ODD)},${USERS}`] },
  'cn=Sales,ou=groups': { objectClass: 'groupOfUniqueNames', cn: 'Sales', uniqueMember: STEVE },
  'cn=Unix,ou=groups': { objectClass: 'posixGroup', cn: 'Unix', gidNumber: '7', memberUid: 'SMiller' },
  'cn=Elsewhere': { objectClass: 'groupOfNames', cn: 'Elsewhere', member: STEVE },
};
const SEARCH = { base_dn: USERS, admin_user_id: `cn=reader,${SUFFIX}`, admin_password: 'reading' };
const TEMPLATE = { user_dn: `cn={username},${USERS}` };

describe('against slapd', () => {
  const installed = findProgram('slapd') && findProgram('openssl');
  let slapd: Awaited<ReturnType<typeof startSlapd>>;
  beforeAll(async () => {
    if (installed) slapd = await startSlapd(ENTRIES, 'IP:127.0.0.1');
  });
  beforeEach((context) => needs(context, 'slapd', installed));
  afterAll(() => slapd?.dispose());

  const open = (settings = {}) => openOne({ type: 'ldap', ldap_url: slapd.url, ...settings }, slapd.dir);
  const login = async (settings, name, password = PASSWORD) => (await open(settings)).verifyPassword(name, password);
  const nameOf = async (settings, name, password?) => (await login(settings, name, password))?.username;
  const searching = (more = {}) => ({ search_properties: { ...SEARCH, ...more } });

  test("every spelling of a person gives the directory's own name", async () => {
    expect(await nameOf({}, 'CN=steve  miller, ou=users,dc=welcome,dc=com')).toBe(STEVE);
    expect(await nameOf({ username_attribute: 'MAIL' }, STEVE)).toBe('steve@welcome.com');
    expect(await nameOf(TEMPLATE, ' STEVE  miller ')).toBe('Steve Miller');
    for (const name of ['smiller', 'STEVE', 'ｓteve']) expect(await nameOf(searching(), name)).toBe('SMiller');
    expect(await nameOf(searching({ user_id_attribute: 'cn' }), 'ace')).toBe('Steve Miller');
  });

  test("Cloudify's authentication_providers are read as they are written", async () => {
    const nameBy = async (plugin, properties, typed) => {
      const entry = { name: 'directory', implementation: `authentication.${plugin}`, properties };
      const file = fileIn(tempDir(), 'config.yaml', JSON.stringify({ authentication_providers: [entry] }));
      const { providers } = loadConfig({}, {}, file);
      expect(providers.map(({ name }) => name)).toEqual(['database', 'directory']);
      return (await (await openOne(providers[1], slapd.dir)).verifyPassword(typed, PASSWORD))?.username;
    };
    const plain = 'ldap_authentication_provider:LDAPAuthenticationProvider';
    const active = 'active_directory_authentication_provider:ActiveDirectoryAuthenticationProvider';
    const ldap_url = slapd.url;
    expect(await nameBy(plain, { ldap_url }, STEVE)).toBe(STEVE);
    expect(await nameBy(plain, { directory_url: ldap_url }, STEVE)).toBe(STEVE);
    expect(await nameBy(plain, { ldap_url, ...searching({ user_id_attribute: 'cn' }) }, 'ace')).toBe('Steve Miller');
    expect(await nameBy(active, { ldap_url, domain_name: 'welcome.com' }, STEVE)).toBe(STEVE);
    await expect(nameBy(plain, { ldap_url: 'ldap' }, STEVE)).rejects.toThrow('authentication_providers');
    await expect(nameBy('token:TokenAuthenticator', {}, STEVE)).rejects.toThrow('remove this entry');
    expect(() => readProviders([{ implementation: plain }])).toThrow('under authentication_providers');
    await expect(nameBy('own:Mine', {}, STEVE)).rejects.toThrow('providers: [{ type: module');
  });

  test('wrong passwords and unknown names are refused, and are no fault', async () => {
    for (const [settings, name] of [
      [{}, STEVE],
      [TEMPLATE, 'Steve Miller'],
      [searching(), 'smiller'],
    ]) {
      const ldap = await open(settings);
      expect(await ldap.verifyPassword(name, 'wrong')).toBeUndefined();
      for (const unknown of ['nobody', 'EXTERNAL', 'a@b', 'x=y', 'cn=a,dc=other', ''])
        expect(await ldap.verifyPassword(unknown, PASSWORD)).toBeUndefined();
      expect(ldap.fault()).toBeUndefined();
    }
  });

  test('an empty or blank password, or one with NUL, never reaches the server', async () => {
    const ldap = await open();
    for (const password of ['', ' ', '\t\n', '\0', `${PASSWORD}\0`])
      expect(await ldap.verifyPassword(`cn=twin one,${USERS}`, password)).toBeUndefined();
    await ldap.verifyPassword(`cn=afterwards,${USERS}`, 'x');
    await until(() => slapd.log().includes('BIND dn="cn=afterwards'));
    expect(slapd.log()).not.toContain('BIND dn="cn=twin one');
  });

  test("a name's punctuation is only text, in filters and in DNs", async () => {
    for (const settings of [TEMPLATE, searching({ user_id_attribute: 'cn' })]) {
      expect(await login({ ...settings, group_search: { base_dn: GROUPS } }, ODD)).toMatchObject({
        username: ODD,
        groups: ['Ops'],
      });
      for (const name of ['Steve*', 'Steve Miller)(cn=*', 'Steve\\20Miller', 'Steve Miller\0'])
        expect(await login(settings, name)).toBeUndefined();
    }
    expect(await login({ user_dn: `cn={username},${SUFFIX}` }, 'Steve Miller,ou=Users')).toBeUndefined();
  });

  test('a name that two entries share logs in neither', async () => {
    expect(await login(searching(), 'twin')).toBeUndefined();
    expect(await login(searching(), 'zwilling')).toBeUndefined();
    expect(await nameOf(searching({ user_id_attribute: 'mail' }), 'one@welcome.com')).toBe('one@welcome.com');
  });

  test('groups come from memberOf, or from a search under a base', async () => {
    expect(await login({}, STEVE)).toEqual({
      username: STEVE,
      roles: [],
      tenants: { default_tenant: [] },
      groups: ['Elsewhere', 'Ops'],
      directoryGroups: [`cn=Elsewhere,${SUFFIX}`, `cn=Ops,${GROUPS}`],
    });
    expect((await login({ ...searching(), group_search: { base_dn: GROUPS } }, 'steve')).groups).toEqual([
      'Ops',
      'Sales',
      'Unix',
    ]);
  });

  test('groups and the role attribute give roles and tenants, else the defaults do', async () => {
    const group_mapping = {
      'CN=ops, OU=Groups,dc=welcome,dc=com': { roles: ['user'], tenants: ['shop'] },
      elsewhere: { tenants: { bank: 'viewer' } },
      [`cn=Ops,${SUFFIX}`]: { roles: 'administrator' },
    };
    const settings = {
      ...searching(),
      group_mapping,
      role_attribute: 'description',
      default_roles: ['guest'],
      default_tenants: ['lobby'],
    };
    const steve = await login(settings, 'steve');
    expect([steve.roles, steve.tenants]).toEqual([
      ['ROLE_APPMANAGERS', 'ROLE_VIEWERS', 'on call'],
      { shop: ['user', 'ROLE_APPMANAGERS', 'ROLE_VIEWERS', 'on call'], bank: ['viewer'] },
    ]);
    expect((await login({ ...settings, role_mapping: { 'On Call': { roles: 'operator' } } }, 'steve')).roles).toEqual([
      'operator',
    ]);
    const stranger = await login({ ...settings, group_mapping: {} }, 'odd');
    expect([stranger.roles, stranger.tenants]).toEqual([['guest'], { lobby: [] }]);
  });

  test("the searcher's password file is read each time, and a wrong one is a fault", async () => {
    const admin_password_file = fileIn(tempDir(), 'password', 'MARKED\n');
    const ldap = await open(searching({ admin_password: undefined, admin_password_file }));
    await expect(ldap.verifyPassword('steve', PASSWORD)).rejects.toThrow();
    expect(ldap.fault()).toBe(`${slapd.url}: it refused admin_user_id and its password`);
    fileIn('/', admin_password_file, 'reading\n');
    expect(await ldap.verifyPassword('steve', PASSWORD)).toBeDefined();
    expect(ldap.fault()).toBeUndefined();
    fileIn('/', admin_password_file, '\n');
    await expect(ldap.verifyPassword('steve', PASSWORD)).rejects.toThrow(/does not hold a password/);
    await expect(login(searching({ base_dn: `ou=typo,${SUFFIX}` }), 'steve')).rejects.toThrow(
      /ou=typo.* does not exist/,
    );
  });

  test('LDAPS and StartTLS verify the certificate', async () => {
    makeCertificate(slapd.dir, 'other', 'IP:127.0.0.1');
    for (const secure of [{ ldap_url: slapd.secureUrl }, { start_tls: true }]) {
      expect(await nameOf({ ...secure, ...searching(), ca_file: 'server.crt' }, 'steve')).toBe('SMiller');
      for (const ca_file of [undefined, 'other.crt'])
        await expect(login({ ...secure, ca_file }, STEVE)).rejects.toThrow(/self.signed/);
    }
    await expect(open({ start_tls: true, ca_file: 'slapd.conf' })).rejects.toThrow(/does not hold a PEM certificate/);
  });

  test('no password goes to a server with no TLS, or with the certificate of another name', async () => {
    const [bare, misnamed] = [await startSlapd({}), await startSlapd({}, 'DNS:localhost')];
    onTestFinished(async () => void (await Promise.all([bare.dispose(), misnamed.dispose()])));
    const trusting = { start_tls: true, ca_file: `${misnamed.dir}/server.crt` };
    await expect(login({ ...trusting, ldap_url: bare.url }, STEVE)).rejects.toThrow(/unsupported extended operation/);
    for (const ldap_url of [misnamed.url, misnamed.secureUrl])
      await expect(login({ ...trusting, ldap_url }, STEVE)).rejects.toThrow(/does not match certificate/);
    expect(bare.log() + misnamed.log()).not.toContain('Steve');
  });

  test('dead and silent servers are passed over, and then asked last', async () => {
    const sockets = [];
    // It agrees to StartTLS, and then says nothing.
    const silent = createServer((socket) => {
      sockets.push(socket.on('error', () => undefined));
      socket.once('data', (request) =>
        socket.write(Buffer.from([0x30, 12, 2, 1, request[4], 0x78, 7, 10, 1, 0, 4, 0, 4, 0])),
      );
    });
    onTestFinished(() => void silent.close());
    const bad = [`ldap://127.0.0.1:${await freePort()}`, `ldap://127.0.0.1:${await listen(silent, '127.0.0.1', 0)}`];
    const secure = { start_tls: true, ca_file: 'server.crt' };
    await expect(login({ ...secure, ldap_url: bad, timeout: '200ms' }, STEVE)).rejects.toThrow(
      /ECONNREFUSED.*no answer within 0.2s/,
    );
    const ldap = await open({ ...secure, ldap_url: [...bad, slapd.url], timeout: 2 });
    for (const _ of [1, 2]) expect(await ldap.verifyPassword(STEVE, PASSWORD)).toBeDefined();
    expect(sockets).toHaveLength(2);
    await until(() => sockets.every((socket) => socket.closed));
  });
});

test.each([
  [{ ldap_url: 'http://a' }, /ldap_url: must be ldap:\/\/ or ldaps/],
  [{ ldap_url: ['ldaps://a', 'ldap://b'] }, /would fall back/],
  [{ ca_file: 'ca.pem' }, /ca_file: needs ldaps/],
  [{ user_dn: USERS }, /user_dn: must be a DN that starts like/],
  [{ ...TEMPLATE, search_properties: SEARCH }, /cannot go with/],
  [{ search_properties: { ...SEARCH, admin_password: undefined } }, /needs either admin_password or/],
  [{ search_properties: { ...SEARCH, admin_password: 1234 } }, /admin_password: must be text; put it in quotes$/],
  [{ search_properties: { ...SEARCH, base_dn: 'people' } }, /base_dn: must be a DN/],
  [{ role_mapping: {} }, /needs role_attribute/],
  [{ starttls: true }, /did you mean "start_tls"/],
])('the settings %j are refused', (settings, expected) => {
  expect(() => readProviders([{ type: 'ldap', ldap_url: 'ldap://a', ...settings }])).toThrow(expected);
});

test('any text is one value of a DN, once escaped', () => {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...' ,+=\\#"2ca') }));
  fc.assert(
    fc.property(text, (value) => {
      expect(parseDn(`cn=${escapeDnValue(value)},dc=a`)).toEqual([
        [{ attribute: 'cn', value }],
        [{ attribute: 'dc', value: 'a' }],
      ]);
    }),
    { seed: 5, numRuns: 500 },
  );
  expect(normalDn('UID=b+CN=\\C3\\96\\, x , DC=A')).toBe(normalDn('cn=ö\\2c x+uid=b,dc=a'));
  expect(normalDn('cn=a\\,dc=b')).not.toBe(normalDn('cn=a,dc=b'));
});

test("Active Directory's ranges of memberOf are all read", async () => {
  const groups = Array.from({ length: 3001 }, (_, index) => `cn=${index}`);
  // As ldapts gives them: one value is not in a list, and the name asked for is there even if empty.
  const answers = {
    'memberof;range=1500-*': { 'memberOf;range=1500-2999': groups.slice(1500, 3000) },
    'memberof;range=3000-*': { 'memberOf;range=3000-*': groups[3000] },
  };
  const read = async (dn, [asked]) => ({ dn, [asked]: [], ...answers[asked] });
  const entry = { dn: STEVE, memberOf: [], 'memberOf;range=0-1499': groups.slice(0, 1500) };
  expect(await allValuesOf({ read }, entry, 'memberOf')).toEqual(groups);
});
