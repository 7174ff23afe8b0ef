import { mapping, plainText, positiveDuration } from '../../model/schema-parts.js';
import { createToken, findToken, revokeToken, tokensOf } from '../actions/tokens.js';
import { listRoute, route } from '../declare.js';
import { secondsUntil } from '../expiration.js';
import { shortText } from '../fields.js';
import { newTokenResource, tokenResource } from '../resources.js';
import { API, type Route } from '../route.js';

const tokenBody = mapping({
  deployment_id: plainText.optional().describe('Makes it a push-only token, which by default never expires'),
  expires_in: positiveDuration.optional(),
  expiration_date: shortText
    .nullish()
    .describe('In UTC, such as 2030-01-31 18:00 or 18:00, or from now, such as +1day+2h'),
  description: shortText.default(''),
}).refine((body) => !(body.expires_in && body.expiration_date), 'takes expires_in or expiration_date, not both');

const ALL = `${API}/tokens`;

export const tokenRoutes: Route[] = [
  route('POST', ALL, 'Create a token', {
    body: tokenBody,
    reply: newTokenResource,
    secret: true,
    async handle(call, read) {
      const { expiration_date: date, ...asked } = await read.body();
      const now = call.services.clock.now();
      return createToken(call, date ? { ...asked, expires_in: secondsUntil(date, now) } : asked, now);
    },
  }),
  listRoute(`${ALL}/list`, 'List tokens', tokenResource, tokensOf),
  route('GET', `${ALL}/:id`, 'Read a token, without its value', {
    reply: tokenResource,
    include: true,
    handle: (call) => findToken(call, call.param('id')),
  }),
  route('DELETE', `${ALL}/:id`, 'Revoke a token', {
    reply: tokenResource,
    handle: (call) => revokeToken(call, call.param('id')),
  }),
];
