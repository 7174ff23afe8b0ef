import { rmSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as passwords from '../../src/access/passwords.js';
import { fileIn, runtimeWith, tempDir } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { BCRYPT, DES, openOne } from '../support/providers.js';

async function open(text, plaintext = true) {
  const [dir, clock] = [tempDir(), new ManualClock()];
  const file = fileIn(dir, 'users.yaml', text);
  const store = await openOne({ type: 'userstore', file: 'users.yaml', plaintext }, dir, runtimeWith(clock));
  const rewrite = (next) => {
    if (next === undefined) rmSync(file);
    else fileIn(dir, 'users.yaml', next);
    return clock.advance(2);
  };
  return { store, rewrite };
}

test("Cloudify 3's users get their own roles and their groups'", async () => {
  const { store } = await open(`
users:
  - { username: alice, password: alice_password, groups: [cfy_admins] }
  - { username: bob, password: bob_password, groups: [cfy_deployers] }
  - { username: clair, password: clair_password, roles: [viewer] }
  - { username: dave, password: dave_password }
groups:
  - { name: cfy_admins, roles: [administrator] }
  - { name: cfy_deployers, roles: [deployer] }`);
  for (const [username, roles, groups] of [
    ['alice', ['administrator'], ['cfy_admins']],
    ['bob', ['deployer'], ['cfy_deployers']],
    ['clair', ['viewer'], []],
    ['dave', [], []],
  ])
    expect(await store.verifyPassword(username, `${username}_password`)).toEqual({
      username,
      roles,
      groups,
      tenants: { default_tenant: [] },
    });
  for (const [username, password] of [
    ['alice', 'bob_password'],
    ['Alice', 'alice_password'],
    ['alice', ''],
    ['constructor', 'dave_password'],
  ])
    expect(await store.verifyPassword(username, password)).toBeUndefined();
});

test("2.x's roles stand for groups where a user has none", async () => {
  const { store } = await open(`
users:
  - { username: Dana, password: Dana, authorities: "ROLE_CLOUDADMINS, ROLE_APPMANAGERS" }
  - { username: Dan, password: Dan, roles: [ROLE_APPMANAGERS], groups: [Finance] }
  - { username: Jane, password: Jane, authorities: "" }`);
  const both = ['ROLE_CLOUDADMINS', 'ROLE_APPMANAGERS'];
  expect(await store.verifyPassword('Dana', 'Dana')).toMatchObject({ roles: both, groups: both });
  expect(await store.verifyPassword('Dan', 'Dan')).toMatchObject({ roles: ['ROLE_APPMANAGERS'], groups: ['Finance'] });
  expect(await store.verifyPassword('Jane', 'Jane')).toMatchObject({ roles: [], groups: [] });
});

test("a group's roles stay in the tenants that it names", async () => {
  const { store } = await open(`
users:
  - { username: two, password: x, groups: [shop, bank], tenants: [bare] }
  - { username: own, password: x, roles: user, tenants: { shop: viewer, constructor: [a, b], bank: } }
  - { username: mixed, password: x, roles: [user], tenants: [bank], groups: [bank] }
groups:
  - { name: shop, roles: [user], tenants: [shop] }
  - { name: bank, tenants: { bank: viewer } }`);
  const grantsOf = async (name) => {
    const { roles, tenants } = (await store.lookup(name)).identity;
    return [roles, Object.entries(tenants)];
  };
  expect(await grantsOf('two')).toEqual([
    [],
    [
      ['bare', []],
      ['shop', ['user']],
      ['bank', ['viewer']],
    ],
  ]);
  expect(await grantsOf('own')).toEqual([
    ['user'],
    [
      ['shop', ['viewer']],
      ['constructor', ['a', 'b']],
      ['bank', []],
    ],
  ]);
  expect(await grantsOf('mixed')).toEqual([['user'], [['bank', ['viewer', 'user']]]]);
});

test.each(['12345', '007', '1e3', '1.50', '0x1F', '12345678901234567890', 'True', 'a:b:c'])(
  '%s is a password as typed',
  async (typed) => {
    const { store } = await open(`users:\n  - username: 007\n    password: ${typed}`);
    expect(await store.verifyPassword('007', typed)).toMatchObject({ username: '007' });
  },
);

test.each([BCRYPT, DES])('%s is never a literal password', async (hash) => {
  const { store } = await open(`users: [{ username: a, password: "${hash}" }]`);
  expect(await store.verifyPassword('a', 'tide:mark')).toBeDefined();
  expect(await store.verifyPassword('a', hash)).toBeUndefined();
});

test("an unknown or inactive user costs a check of one of the file's hashes, and is refused", async () => {
  const { store } = await open(`users: [{ username: a, password: "${BCRYPT}", active: false }]`, false);
  const verify = vi.spyOn(passwords, 'verifyPassword');
  onTestFinished(() => verify.mockRestore());
  for (const name of ['a', 'nobody']) {
    expect(await store.verifyPassword(name, 'tide:mark')).toBeUndefined();
    expect(await store.lookup(name)).toBeUndefined();
  }
  expect(verify.mock.calls.map(([, hash]) => hash)).toEqual([BCRYPT, BCRYPT]);
});

test.each([
  ['password: MARKED', false, /users.0.password: is not a hash; .*plaintext: true/],
  ['password: $1$MARKED$x', true, /is not a whole hash of scrypt, bcrypt/],
  [`password: $5$rounds=999999999$MARKED$${'a'.repeat(43)}`, true, /costs too much/],
  ['password: ""', true, /must not be empty/],
  ['password: *MARKED', true, /invalid YAML/],
  ['password: !MARKED', true, /invalid YAML/],
  ['password: [MARKED]', true, /must be text/],
  ['MARKED: x\n    password: y', true, /unknown key; the .*password/],
  ['active: MARKED\n    password: y', true, /must be true or false$/],
])('%j is an error at its line that quotes nothing', async (line, plaintext, expected) => {
  const { message } = await open(`users:\n  - username: a\n    ${line}\n`, plaintext).catch((error) => error);
  expect(message).toMatch(/users.yaml:3: /);
  expect(message).toMatch(expected);
  expect(message).not.toContain('MARKED');
});

test('a name may be used once', async () => {
  await expect(open('users:\n  - { username: a, password: x }\n  - { username: a, password: y }')).rejects.toThrow(
    /:3: users.1.username: an earlier entry/,
  );
});

test('it reloads, and keeps the last good version', async () => {
  const { store, rewrite } = await open('users: [{ username: a, password: one }]');
  const { passwordStamp } = await store.lookup('a');
  await rewrite('users: [{ username: a, password: one, roles: [viewer] }]');
  expect(await store.lookup('a')).toMatchObject({ passwordStamp, identity: { roles: ['viewer'] } });
  await rewrite('users: [{ username: a, password: other }]');
  expect((await store.lookup('a')).passwordStamp).not.toBe(passwordStamp);
  expect(await store.verifyPassword('a', 'one')).toBeUndefined();
  for (const broken of ['users: [{ username: a, password: *MARKED }]', '', undefined]) {
    await rewrite(broken);
    expect(await store.verifyPassword('a', 'other')).toBeDefined();
    expect(store.fault()).toMatch(/last good version/);
    expect(store.fault()).not.toContain('MARKED');
  }
  await rewrite('users: []');
  expect(await store.lookup('a')).toBeUndefined();
  expect(store.fault()).toBeUndefined();
});

test('an accent matches however it was saved, and a line break does not end a password', async () => {
  const { store } = await open('users:\r\n  - username: zoé\r\n    password: |\r\n      sésame\r\n'.normalize('NFD'));
  expect(await store.verifyPassword('zoé', 'sésame')).toMatchObject({ username: 'zoé'.normalize('NFD') });
  expect(await store.verifyPassword('zoé', 'sesame')).toBeUndefined();
});
