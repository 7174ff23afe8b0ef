import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { load } from 'js-yaml';
import { expect, onTestFinished } from 'vitest';
import { until } from '../support/basics.js';

/* The real Keystone and Heat, as their administrator sees them without the driver's help. */

export const CLOUDS_FILE = process.env.TIDEMARK_TEST_OPENSTACK;

export async function openCloud(region = 'RegionOne') {
  const { auth } = load(readFileSync(CLOUDS_FILE, 'utf8')).clouds.test;
  const request = async (method, url, body, headers) => {
    const reply = await fetch(url, {
      method,
      body: JSON.stringify(body),
      headers: { 'content-type': 'application/json', accept: 'application/json', ...headers },
    });
    const text = await reply.text();
    expect(reply.status, `${method} ${url}: ${text}`).toBeLessThan(300);
    return { headers: reply.headers, body: text.startsWith('{') ? JSON.parse(text) : undefined };
  };
  const user = { name: auth.username, domain: { id: auth.user_domain_id }, password: auth.password };
  const scope = { project: { name: auth.project_name, domain: { id: auth.project_domain_id } } };
  const login = await request('POST', `${auth.auth_url}/auth/tokens`, {
    auth: { identity: { methods: ['password'], password: { user } }, scope },
  });
  const { token } = login.body;
  const { endpoints } = token.catalog.find(({ type }) => type === 'orchestration');
  const at =
    (base) =>
    async (method, path, body = undefined, headers = {}) =>
      (await request(method, base + path, body, { 'x-auth-token': login.headers.get('x-subject-token'), ...headers }))
        .body;
  const [keystone, heat] = [at(auth.auth_url), at(endpoints.find(({ region_id }) => region_id === region).url)];

  /** A stack with a group called "web", which is deleted after the test. */
  async function createStack(template, more = {}) {
    const name = `shop${randomUUID().slice(0, 8)}`;
    const { id } = (await heat('POST', '/stacks', { stack_name: name, template, ...more })).stack;
    const path = `/stacks/${name}/${id}`;
    const show = async () => (await heat('GET', path)).stack;
    const reaches = (status) => slowly(async () => (await show()).stack_status === status, `${name} to be ${status}`);
    const members = async () => {
      const { physical_resource_id: nested } = (await heat('GET', `${path}/resources/web`)).resource;
      const { resources } = await heat('GET', `/stacks/${nested}/resources`);
      return resources.sort((a, b) => (a.resource_name < b.resource_name ? -1 : 1));
    };
    onTestFinished(async () => {
      if (!(await show()).stack_status.startsWith('DELETE')) await heat('DELETE', path);
    });
    await reaches('CREATE_COMPLETE');
    return {
      name,
      id,
      show,
      reaches,
      members,
      names: async () => (await members()).map(({ resource_name }) => resource_name),
      call: (method, below, body = undefined) => heat(method, path + below, body),
      settings: { stack: name, auth, region_name: region },
    };
  }

  async function applicationCredential() {
    const application_credential = { name: randomUUID() };
    const path = `/users/${token.user.id}/application_credentials`;
    return (await keystone('POST', path, { application_credential })).application_credential;
  }

  return { auth, keystone, createStack, applicationCredential };
}

/** Heat needs the machine more than its watcher does. */
export function slowly(check, what) {
  return until(async () => (await check()) || new Promise((later) => setTimeout(later, 3000)), what, 600);
}
