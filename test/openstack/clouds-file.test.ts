import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cloudOf } from '../../src/drivers/openstack_heat/cloud.js';
import { tokenRequest } from '../../src/model/openstack-login.js';
import { fileIn, tempDir } from '../support/basics.js';

const CLOUDS = `
clouds:
  shop:
    auth: { auth_url: "https://{region_name}.test/v3", username: scaler, tenant_name: 42, domain_name: corp }
    endpoint-type: internalURL
    cacert: ca.pem
    regions: [north, { name: south, values: { interface: admin } }]
  hosted:
    profile: vendor
    auth_type: v3applicationcredential
    auth: { application_credential_id: id, application_credential_secret: marked-secret }
    verify: no
`;
const FILES = {
  'clouds.yaml': CLOUDS,
  'secure.yml': 'clouds: { shop: { auth: { password: marked-password } } }',
  'clouds-public.yaml': 'public-clouds: { vendor: { auth: { auth_url: "https://vendor.test" }, region_name: east } }',
  'ca.pem': 'an authority',
};

/** With the files in ~/.config/openstack. */
function cloudWith(spec, env = {}, files = {}) {
  const home = tempDir();
  const folder = join(home, '.config/openstack');
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries({ ...FILES, ...files })) fileIn(folder, name, text);
  return cloudOf(spec, { env, home, folder: home });
}

test('an entry is put together from clouds.yaml and secure.yaml, with its first region and older names of keys', () => {
  const { login, ...cloud } = cloudWith({ cloud: 'shop' });
  expect([login.auth_url, cloud]).toEqual([
    'https://north.test/v3',
    { region: 'north', interface: 'internal', trust: 'an authority' },
  ]);
  const domain = { name: 'corp' };
  expect(tokenRequest(login).auth).toEqual({
    identity: { methods: ['password'], password: { user: { name: 'scaler', domain, password: 'marked-password' } } },
    scope: { project: { name: '42', domain } },
  });
});

test("variables come before an entry, and the document's keys before both", () => {
  const env = { OS_CLOUD: 'shop', OS_REGION_NAME: 'south', OS_PASSWORD: 'other', OS_USERNAME: '' };
  const login = { username: 'scaler', password: 'other' };
  expect(cloudWith({}, env)).toMatchObject({ region: 'south', interface: 'admin', login });
  expect(cloudWith({ region_name: 'north', interface: 'public' }, env)).toMatchObject({
    region: 'north',
    interface: 'public',
  });
});

test('a profile gives what its entry lacks', () => {
  const login = { auth_url: 'https://vendor.test', application_credential_id: 'id' };
  expect(cloudWith({ cloud: 'hosted' })).toMatchObject({ login, region: 'east', trust: 'any' });
});

test('with no cloud named, the variables are used alone, and else the only entry', () => {
  const env = { OS_AUTH_URL: 'http://env.test', OS_USER_ID: 'u', OS_PASSWORD: 'p', OS_PROJECT_ID: 'x' };
  expect(cloudWith({}, env)).toMatchObject({ login: { user_id: 'u', username: undefined }, interface: 'public' });
  const auth = { auth_url: 'http://only.test', user_id: 'u', password: 'p', project_id: 'x' };
  const files = { 'mine.json': JSON.stringify({ clouds: { only: { auth } } }), 'secure.yml': '# none yet' };
  expect(cloudWith({ clouds_file: '.config/openstack/mine.json' }, {}, files).login).toMatchObject(auth);
  const OS_CLIENT_CONFIG_FILE = fileIn(tempDir(), 'any.yaml', files['mine.json']);
  expect(cloudWith({}, { OS_CLIENT_CONFIG_FILE }, files).login).toMatchObject(auth);
});

test("a document's own auth takes nothing from the server", () => {
  const auth = { auth_url: 'http://given.test', username: 'u', password: 'p', project_id: 'x' };
  const env = { OS_CLOUD: 'shop', OS_PASSWORD: 'other', OS_INSECURE: 'true' };
  expect(cloudWith({ auth }, env)).toEqual({ login: auth, interface: 'public' });
});

test.each([
  [{}, {}, 'give cloud, since'],
  [{ cloud: 'shpo' }, {}, 'has no cloud "shpo"; did you mean "shop"?'],
  [{ cloud: 'shop', region_name: 'west' }, {}, 'has no region "west"; it has north, south'],
  [{ cloud: 'shop' }, { 'secure.yml': '' }, 'the cloud "shop" needs password'],
  [{ cloud: 'shop' }, { 'secure.yml': 'clouds:\n  shop: "marked-password' }, /secure.yml:\d: this is not valid YAML$/],
  [{ cloud: 'shop' }, { 'clouds.yaml': CLOUDS.replace('ca.pem', 'lost.pem') }, 'lost.pem'],
  [{ cloud: 'hosted' }, { 'clouds-public.yaml': '' }, 'the cloud "hosted" needs auth_url'],
  [{ cloud: 'hosted' }, { 'clouds.yaml': CLOUDS.replace('v3applicationcredential', 'v3oidc') }, 'auth_type "v3oidc"'],
  [{ clouds_file: 'lost.yaml' }, {}, 'lost.yaml'],
])('%j is refused with its place and cause', (spec, files, message) => {
  expect(() => cloudWith(spec, {}, files)).toThrow(message);
});
