import { mapping, plainText, positiveDuration } from '../../model/schema-parts.js';
import { createToken, revokeToken, tokensOf } from '../actions/tokens.js';
import { listRoute, route } from '../declare.js';
import { shortText } from '../fields.js';
import { newTokenResource, tokenResource } from '../resources.js';
import { API, type Route } from '../route.js';

const tokenBody = mapping({
  deployment_id: plainText.optional().describe('Makes it a push-only token, which by default never expires'),
  expires_in: positiveDuration.optional(),
  description: shortText.default(''),
});

const ALL = `${API}/tokens`;

export const tokenRoutes: Route[] = [
  // Cloudify's clients before 6.4 get their token with a GET, so the list has a path of its own.
  route('GET', ALL, "Create a token, as Cloudify's older clients do", {
    reply: newTokenResource,
    secret: true,
    handle: (call) => createToken(call, { description: '' }),
  }),
  route('POST', ALL, 'Create a token', {
    body: tokenBody,
    reply: newTokenResource,
    secret: true,
    handle: async (call, read) => createToken(call, await read.body()),
  }),
  listRoute(`${ALL}/list`, 'List tokens', tokenResource, tokensOf),
  route('DELETE', `${ALL}/:id`, 'Revoke a token', {
    reply: tokenResource,
    handle: (call) => revokeToken(call, call.param('id')),
  }),
];
