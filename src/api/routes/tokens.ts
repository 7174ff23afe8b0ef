import { mapping, plainText, positiveDuration } from '../../model/schema-parts.js';
import { createToken, revokeToken, tokensOf } from '../actions/tokens.js';
import { listRoute, route, routesOf } from '../declare.js';
import { shortText } from '../fields.js';
import { newTokenResource, tokenResource } from '../resources.js';
import { API, type Route } from '../route.js';

const tokenBody = mapping({
  deployment_id: plainText.optional().describe('Makes it a push-only token, which by default never expires'),
  expires_in: positiveDuration.optional(),
  description: shortText.default(''),
});

const tokens = routesOf(`${API}/tokens`, newTokenResource);

export const tokenRoutes: Route[] = [
  // Cloudify's clients before 6.4 get their token with a GET, so the list has a path of its own.
  tokens.get('', "Create a token, as Cloudify's older clients do", { secret: true }, (call) =>
    createToken(call, { description: '' }),
  ),
  tokens.post('', 'Create a token', { body: tokenBody, secret: true }, async (call, read) =>
    createToken(call, await read.body()),
  ),
  listRoute({ path: `${API}/tokens/list`, summary: 'List tokens', item: tokenResource }, tokensOf),
  route({
    method: 'DELETE',
    path: `${API}/tokens/:id`,
    summary: 'Revoke a token',
    reply: tokenResource,
    handle: (call) => revokeToken(call, call.param('id')),
  }),
];
