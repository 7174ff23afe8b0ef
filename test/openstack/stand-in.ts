import { Answer, startStandIn } from '../support/stand-in.js';

/* Keystone and Heat, as far as the driver reads them. The answers have the shapes of Keystone 22's and Heat 19's. */

export const fault = (code, message, headers = {}) => new Answer(code, { error: { code, message } }, headers);

/** The stack "shop", whose resource group "web" has servers. An update ends at once. */
export async function startStack(count = 2, options = {}) {
  const stack = { stack_name: 'shop', stack_status: 'CREATE_COMPLETE', parameters: { size: String(count) } };
  const group = { type: 'OS::Heat::ResourceGroup', properties: { count: { get_param: 'size' } } };
  const state = { template: { resources: { web: group } }, tokens: [], statuses: {}, count };
  // Heat's links have the host that it believes it has.
  const link = (rel, path) => ({ rel, href: `http://heat.internal.test:8004/v1/project/stacks/${path}` });
  const resource = (resource_name, resource_type, ...links) => ({
    resource_name,
    resource_type,
    resource_status: state.statuses[resource_name] ?? 'CREATE_COMPLETE',
    resource_status_reason: 'state changed',
    physical_resource_id: `id-${resource_name}`,
    creation_time: '2026-01-01T00:00:00Z',
    updated_time: '2026-01-01T00:00:00Z',
    links,
  });
  const issueToken = () => {
    state.tokens.push(`marked-token-${cloud.requests.length}`);
    const endpoints = [{ interface: 'public', region_id: 'RegionOne', url: `${cloud.url}/v1/project` }];
    const times = { issued_at: '2020-01-01T00:00:00.000000Z', expires_at: '2020-01-01T01:00:00.000000Z' };
    const token = { ...times, catalog: [{ type: 'orchestration', endpoints }] };
    return new Answer(201, { token }, { 'x-subject-token': state.tokens.at(-1) });
  };
  const server = (index) => {
    const address = (addr, type) => ({ addr, 'OS-EXT-IPS:type': type });
    const all = [address('192.0.2.1', 'floating'), address('fd00::1', 'fixed'), address(`10.0.0.${index}`, 'fixed')];
    return { name: `Shop_web.${index}`, addresses: { private: all } };
  };
  const routes = {
    'GET /shop': () => new Answer(302, '', { location: link('', 'shop/id-shop').href }),
    'GET /shop/id-shop': () => ({ stack }),
    'GET /shop/id-shop/template': () => state.template,
    'GET /shop/id-shop/resources': () => ({ resources: [resource('web', group.type, link('nested', 'group/id-web'))] }),
    'GET /group/id-web/resources': () => ({
      resources: Array.from({ length: state.count }, (_, index) => resource(String(index), 'OS::Nova::Server')),
    }),
    'GET /group/id-web/resources/N': ({ path }) => ({ resource: { attributes: server(path.split('/').at(-1)) } }),
    'PATCH /group/id-web/resources/N'({ path, body }) {
      state.statuses[path.split('/').at(-1)] = body.mark_unhealthy ? 'CHECK_FAILED' : 'CHECK_COMPLETE';
      return new Answer(200, 'null');
    },
    'PATCH /shop/id-shop'({ body: { parameters } }) {
      Object.assign(stack, { stack_status: 'UPDATE_COMPLETE', parameters: { size: String(parameters.size) } });
      Object.assign(state, { count: parameters.size, statuses: {} });
      return new Answer(202, '');
    },
  };
  const cloud = await startStandIn((request) => {
    const { method, path, headers } = request;
    if (path === '/v3/auth/tokens') return issueToken();
    if (!state.tokens.includes(headers['x-auth-token'])) return fault(401, 'The request requires authentication.');
    const route = routes[`${method} ${path.replace('/v1/project/stacks', '').replace(/\d+$/, 'N')}`];
    return route ? route(request) : fault(404, 'The Stack could not be found.');
  }, options);
  const auth = { auth_url: cloud.url, username: 'scaler', password: 'marked-password', project_name: 'shop' };
  const logins = () => cloud.requests.filter(({ method }) => method === 'POST').map(({ body }) => body.auth);
  return { cloud, stack, group, state, logins, settings: { stack: 'shop', auth }, count: () => state.count };
}
