import { createToken, tokensOf } from '../../api/actions/tokens.js';
import { listRoute } from '../../api/declare.js';
import { listOf } from '../../api/lists.js';
import { listResource } from '../../api/resource-parts.js';
import { newTokenResource, tokenResource } from '../../api/resources.js';
import { API, type Route } from '../../api/route.js';

/*
 * Before 6.4, Cloudify's client gets a token with `GET /tokens`. Since then it lists tokens with the very same request.
 * So the reply holds both, and that client's token is only an offer: it is not listed, and lapses, unless it is used.
 */

const OFFER_SECONDS = 3600;

const listing = listRoute(
  `${API}/tokens`,
  'List tokens. With no parameter of a list, also create one.',
  tokenResource,
  tokensOf,
);

export const listOrCreateToken: Route = {
  ...listing,
  reply: newTokenResource.partial().extend(listResource(tokenResource).shape),
  secret: true,
  async handle(call) {
    const { http, services } = call;
    http.set('cache-control', 'no-store');
    const onlyLists = Object.keys(http.query).some((key) => /^_[a-z]/.test(key) || listing.list?.fields.includes(key));
    if (onlyLists) return listing.handle(call);
    const listed = await listOf(call, await tokensOf(call), []);
    const offeredFor = http.get('user-agent').startsWith('python-requests/') ? OFFER_SECONDS : undefined;
    return { ...(await createToken(call, { description: '', offeredFor }, services.clock.now())), ...listed };
  },
};
