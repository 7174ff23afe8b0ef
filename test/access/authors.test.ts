import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openSqlite } from '../../src/store/sqlite.js';
import { fileIn, findProgram, needs, startTarget, tempDir } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { addUser, as, basic, USER_PASSWORD } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { SUFFIX, startSlapd } from '../support/slapd.js';

const SCRIPT = shop({ policies: null, node: { retries: 0, driver: { type: 'script', create: 'true' } } });
const CODER = ['user', 'code_runner'];

/** Scales out by one and back, and gives the error. */
async function scaling(server) {
  const { error } = await server.setInstances(3);
  await server.setInstances(2);
  return error;
}

/** A provider that reads dana's roles from a file, and fails while there is none. */
async function withModule(methods: string) {
  const dir = tempDir();
  const setRoles = (roles) => fileIn(dir, 'roles', JSON.stringify(roles));
  setRoles(CODER);
  const source = `import { readFileSync } from 'node:fs';
const verifyPassword = (username) =>
  username === 'dana' ? { username, roles: JSON.parse(readFileSync('${dir}/roles', 'utf8')) } : undefined;
const lookup = (name) => verifyPassword(name) && { identity: verifyPassword(name), passwordStamp: 's' };
export default () => ({ ${methods} });`;
  const providers = [{ type: 'database' }, { type: 'module', name: 'staff', module: fileIn(dir, 'staff.mjs', source) }];
  const server = await startTestServer({ providers });
  await as(server, basic('dana')).apply(SCRIPT);
  return { server, setRoles, fail: () => rmSync(join(dir, 'roles')) };
}

test("through an outage a provider's last answer stands, aloud and for an hour", async () => {
  const { server, setRoles, fail } = await withModule('verifyPassword, lookup');
  fail();
  await server.restart(60);
  expect(await scaling(server)).toBe('');
  expect(await server.eventTypes()).toContain('author_unconfirmed');
  await server.restart(3600);
  expect(await scaling(server)).toMatch(/"staff" cannot be asked about dana.*Mend the provider/);
  setRoles(['user']);
  await server.restart();
  expect(await scaling(server)).toContain('"run_code"');
  fail();
  expect(await scaling(server)).toContain('"run_code"');
});

test('where a provider speaks only at a login, the latest one counts', async () => {
  const { server, setRoles } = await withModule('verifyPassword');
  setRoles(['user']);
  await server.restart(86_400);
  expect(await scaling(server)).toBe('');
  await as(server, basic('dana')).ok('GET', '/user');
  expect(await scaling(server)).toContain('"run_code"');
});

test('a directory with a search account is asked about an author who never logs in again', async (context) => {
  needs(context, 'slapd', findProgram('slapd'));
  const person = (uid) => ({ objectClass: 'inetOrgPerson', cn: uid, sn: uid, uid, userPassword: USER_PASSWORD });
  const entries = { 'cn=reader': person('reader'), 'cn=dana': person('dana') };
  const [before, after] = [await startSlapd(entries), await startSlapd({ 'cn=reader': person('reader') })];
  onTestFinished(() => Promise.all([before.dispose(), after.dispose()]));
  const search_properties = { base_dn: SUFFIX, admin_user_id: `cn=reader,${SUFFIX}`, admin_password: USER_PASSWORD };
  const ldap = { type: 'ldap', ldap_url: before.url, search_properties, default_roles: CODER };
  const server = await startTestServer({ providers: [{ type: 'database' }, ldap] });
  await as(server, basic('dana')).apply(SCRIPT);
  await server.restart(7200);
  expect(await scaling(server)).toBe('');
  ldap.ldap_url = after.url;
  await server.restart(60);
  expect(await scaling(server)).toContain('dana, is deleted or deactivated');
});

test('deployments with no recorded author keep working, and get one where it can be told', async () => {
  const [server, target] = [await startTestServer(), await startTarget()];
  const [ann, bob, cy] = [
    await addUser(server, 'ann'),
    await addUser(server, 'bob'),
    await addUser(server, 'cy', CODER),
  ];
  await bob.ok('PUT', '/secrets/key', { value: 'private to bob', visibility: 'private' });
  await ann.ok('PUT', '/secrets/shared', { value: 'shared at first' });
  const hook = (deployment, get_secret) =>
    shop({ deployment, node: { driver: { type: 'webhook', url: target.url, headers: { key: { get_secret } } } } });
  await ann.apply(shop({ policies: null }));
  await ann.workflow('uninstall');
  await server.tick();
  await cy.apply(SCRIPT);
  await bob.apply(hook('orphan', 'key'));
  await cy.apply(hook('lapsed', 'shared'));
  await server.ok('DELETE', '/users/bob');
  await ann.ok('PATCH', '/secrets/shared', { visibility: 'private' });

  await server.server.stop();
  const { db } = openSqlite(join(server.dataDir, 'state.db'));
  for (const table of ['authors', 'held_secrets']) await db.deleteFrom(table).execute();
  await db.destroy();
  await server.start();
  const errorOf = async (name) =>
    (await server.ended(await server.ok('PUT', `/deployments/${name}/nodes/web/instances`, { count: 3 }))).error;
  expect([await scaling(server), await errorOf('orphan')]).toEqual(['', '']);
  expect(await errorOf('lapsed')).toContain('which is private');
  await server.ok('POST', '/users/cy', { roles: ['user'] });
  expect(await scaling(server)).toContain('cy, lacks the permission "run_code"');
});
