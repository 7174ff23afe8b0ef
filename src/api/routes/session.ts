import { SESSION_SECONDS } from '../../access/chain.js';
import { hashToken, issueToken, tokenIdOf } from '../../access/tokens.js';
import { formatTime } from '../../util/text.js';
import { type SessionResource, sessionSchema } from '../console-resources.js';
import { route } from '../declare.js';
import { API, type Call, type Route, userOf } from '../route.js';
import { sessionToken, setSessionCookie } from '../session-cookie.js';

/* A session is a stored token in a cookie, so every replica knows it and `tokens revoke` ends it. */

async function revokeSession({ http, services }: Call): Promise<void> {
  const value = sessionToken(http) ?? '';
  const id = tokenIdOf(value);
  if (id === undefined || (await services.store.tokens.token(id))?.secret_hash !== hashToken(value)) return;
  await services.store.tokens.deleteToken(id);
  services.authenticator.recheckAll();
}

async function logIn(call: Call): Promise<SessionResource> {
  const { identity, provider, frozen } = userOf(call);
  const { store, clock } = call.services;
  const now = clock.now();
  const lifetime = Math.min(SESSION_SECONDS, (frozen?.until ?? Number.POSITIVE_INFINITY) - now);
  await revokeSession(call);
  const holder = { username: identity.username, provider, identity: frozen?.identity };
  const { value } = await issueToken(store.tokens, holder, 'console session', now, lifetime);
  setSessionCookie(call.http, value, lifetime);
  call.http.set('cache-control', 'no-store');
  return { username: identity.username, expires_at: formatTime(now + lifetime) };
}

async function logOut(call: Call): Promise<SessionResource> {
  await revokeSession(call);
  setSessionCookie(call.http, '', 0);
  return { username: userOf(call).identity.username, expires_at: formatTime(call.services.clock.now()) };
}

export const sessionRoutes: Route[] = [
  route({
    method: 'POST',
    path: `${API}/session`,
    summary: 'Log in to the console, which sets a cookie',
    reply: sessionSchema,
    handle: logIn,
  }),
  route({
    method: 'DELETE',
    path: `${API}/session`,
    summary: 'Log out of the console',
    reply: sessionSchema,
    handle: logOut,
  }),
];
