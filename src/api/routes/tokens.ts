import type * as z from 'zod';
import { SESSION_SECONDS } from '../../access/chain.js';
import { issueToken } from '../../access/tokens.js';
import { mapping, plainText, positiveDuration } from '../../model/schema-parts.js';
import { maySee } from '../../model/visibility.js';
import type { Row } from '../../store/rows.js';
import { formatTime } from '../../util/text.js';
import { listRoute, route } from '../declare.js';
import { shortText } from '../fields.js';
import { found } from '../people.js';
import { presentToken } from '../present.js';
import { type NewTokenResource, newTokenResource, type TokenResource, tokenResource } from '../resources.js';
import { API, type Call, type Route, userOf } from '../route.js';
import { visibleDeployment } from '../visibility.js';

const tokenBody = mapping({
  deployment_id: plainText.optional().describe('Makes it a push-only token, which by default never expires'),
  expires_in: positiveDuration.optional(),
  description: shortText.default(''),
});

async function create(
  call: Call,
  { deployment_id, expires_in, description }: z.output<typeof tokenBody>,
): Promise<NewTokenResource> {
  const { store, clock, tokenGenerator } = call.services;
  const now = clock.now();
  call.http.set('cache-control', 'no-store');
  if (deployment_id !== undefined) {
    call.demand('deploy', 'a push token outlasts its maker');
    const { deployment } = await store.topology(await visibleDeployment(call, deployment_id));
    const { value, row } = await issueToken(store.tokens, deployment, description, now, expires_in);
    return { ...presentToken(row), value, role: 'agent' };
  }
  const { identity, provider, frozen } = userOf(call);
  const {
    username,
    roles: [role = 'default'],
  } = identity;
  // Otherwise someone whom the directory has dropped could go on from token to token.
  const lifetime = Math.min(expires_in ?? SESSION_SECONDS, (frozen?.until ?? Number.POSITIVE_INFINITY) - now);
  if (tokenGenerator) {
    const value = await tokenGenerator.generate(identity, lifetime);
    return {
      id: '',
      username,
      deployment_id: null,
      description,
      created_at: formatTime(now),
      expires_at: formatTime(now + lifetime),
      value,
      role,
    };
  }
  const { value, row } = await issueToken(
    store.tokens,
    { username, provider, identity: frozen?.identity },
    description,
    now,
    lifetime,
  );
  return { ...presentToken(row), value, role };
}

/** The caller's own, and the push tokens that they could have made. An administrator's are everyone's. */
async function tokensOf(call: Call): Promise<Row<'tokens'>[]> {
  const { store } = call.services;
  const { identity, provider } = userOf(call);
  const tokens = await store.tokens.tokensOf(
    call.rights?.administrator ? undefined : { username: identity.username, provider },
  );
  for (const token of call.may('deploy') ? await store.tokens.pushTokens(call.tenant) : []) {
    const visibility = await store.visibility({ tenant: call.tenant, deployment: token.deployment as string });
    if (visibility && maySee(call.viewer, visibility)) tokens.push(token);
  }
  return tokens.sort((a, b) => a.created_at - b.created_at);
}

async function revoke(call: Call): Promise<TokenResource> {
  const token = found(
    (await tokensOf(call)).find(({ id }) => id === call.param('id')),
    'token',
    call.param('id'),
  );
  await call.services.store.tokens.deleteToken(token.id);
  call.services.authenticator.recheckAll();
  return presentToken(token);
}

export const tokenRoutes: Route[] = [
  // Cloudify's clients before 6.4 get their token with a GET, so the list has a path of its own.
  route({
    method: 'GET',
    path: `${API}/tokens`,
    summary: "Create a token, as Cloudify's older clients do",
    reply: newTokenResource,
    handle: (call) => create(call, { description: '' }),
  }),
  route({
    method: 'POST',
    path: `${API}/tokens`,
    summary: 'Create a token',
    body: tokenBody,
    reply: newTokenResource,
    handle: async (call, read) => create(call, await read.body()),
  }),
  listRoute({ path: `${API}/tokens/list`, summary: 'List tokens', item: tokenResource }, async (call) =>
    (await tokensOf(call)).map(presentToken),
  ),
  route({
    method: 'DELETE',
    path: `${API}/tokens/:id`,
    summary: 'Revoke a token',
    reply: tokenResource,
    handle: revoke,
  }),
];
