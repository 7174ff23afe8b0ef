import { formatTime } from '../../util/text.js';
import { endSession, startSession } from '../actions/tokens.js';
import { type SessionResource, sessionSchema } from '../console-resources.js';
import { route } from '../declare.js';
import { API, type Call, type Route, userOf } from '../route.js';
import { sessionToken, setSessionCookie } from '../session-cookie.js';

async function logIn(call: Call): Promise<SessionResource> {
  const now = call.services.clock.now();
  await endSession(call, sessionToken(call.http));
  const { value, lifetime } = await startSession(call, now);
  setSessionCookie(call.http, value, lifetime);
  return { username: userOf(call).identity.username, expires_at: formatTime(now + lifetime) };
}

async function logOut(call: Call): Promise<SessionResource> {
  await endSession(call, sessionToken(call.http));
  setSessionCookie(call.http, '', 0);
  return { username: userOf(call).identity.username, expires_at: formatTime(call.services.clock.now()) };
}

const SESSION = `${API}/session`;

export const sessionRoutes: Route[] = [
  route('POST', SESSION, 'Log in to the console, which sets a cookie', {
    reply: sessionSchema,
    secret: true,
    handle: logIn,
  }),
  route('DELETE', SESSION, 'Log out of the console', { reply: sessionSchema, handle: logOut }),
];
