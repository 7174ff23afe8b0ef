import { SESSION_SECONDS } from '../../access/chain.js';
import { hashToken, issueToken, type TokenHolder, tokenIdOf } from '../../access/tokens.js';
import { maySee } from '../../model/visibility.js';
import type { Row } from '../../store/rows.js';
import { formatTime } from '../../util/text.js';
import { found } from '../people.js';
import { presentToken } from '../present.js';
import type { NewTokenResource, TokenResource } from '../resources.js';
import { type Call, userOf } from '../route.js';
import { visibleDeployment } from '../visibility.js';

/** A token ends no later than a frozen login. Otherwise a user whom the directory has dropped could renew for ever. */
function termsFor(call: Call, now: number, wanted = SESSION_SECONDS): { holder: TokenHolder; lifetime: number } {
  const { identity, provider, frozen } = userOf(call);
  return {
    holder: { username: identity.username, provider, identity: frozen?.identity },
    lifetime: Math.min(wanted, (frozen?.until ?? Number.POSITIVE_INFINITY) - now),
  };
}

interface TokenRequest {
  deployment_id?: string;
  expires_in?: number;
  description: string;
  /** Makes a user's token an offer, which lapses unless it is used within these seconds. */
  offeredFor?: number;
}

export async function createToken(
  call: Call,
  { deployment_id, expires_in, description, offeredFor }: TokenRequest,
  now: number,
): Promise<NewTokenResource> {
  const { store, tokenGenerator } = call.services;
  if (deployment_id !== undefined) {
    call.demand('deploy', 'a push token outlasts its maker');
    const { deployment } = await store.topology(await visibleDeployment(call, deployment_id));
    const { value, row } = await issueToken(store.tokens, deployment, description, now, expires_in);
    return { ...presentToken(row), value, role: 'agent' };
  }
  const { identity } = userOf(call);
  const role = identity.roles[0] ?? 'default';
  const { holder, lifetime } = termsFor(call, now, expires_in);
  if (tokenGenerator) {
    const value = await tokenGenerator.generate(identity, lifetime);
    return {
      id: '',
      username: identity.username,
      deployment_id: null,
      description,
      created_at: formatTime(now),
      expires_at: formatTime(now + lifetime),
      expiration_date: formatTime(now + lifetime),
      value,
      role,
    };
  }
  const { value, row } = await issueToken(store.tokens, holder, description, now, lifetime, offeredFor);
  return { ...presentToken(row), value, role };
}

/** The caller's own, and the push tokens that they could have made. An administrator's are everyone's. */
async function rowsOf(call: Call): Promise<Row<'tokens'>[]> {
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

export async function tokensOf(call: Call): Promise<TokenResource[]> {
  return (await rowsOf(call)).filter(({ offered_until }) => offered_until === null).map(presentToken);
}

export async function findToken(call: Call, id: string): Promise<TokenResource> {
  return presentToken(found(await rowsOf(call), 'id', id, 'token'));
}

export async function revokeToken(call: Call, id: string): Promise<TokenResource> {
  const token = await findToken(call, id);
  await call.services.store.tokens.deleteToken(token.id);
  call.services.authenticator.recheckAll();
  return token;
}

/** A session is a stored token in a cookie, so every replica knows it and `tokens revoke` ends it. */
export async function startSession(call: Call, now: number): Promise<{ value: string; lifetime: number }> {
  const { holder, lifetime } = termsFor(call, now);
  const { value } = await issueToken(call.services.store.tokens, holder, 'console session', now, lifetime);
  return { value, lifetime };
}

export async function endSession({ services }: Call, value = ''): Promise<void> {
  const id = tokenIdOf(value);
  if (id === undefined || (await services.store.tokens.token(id))?.secret_hash !== hashToken(value)) return;
  await services.store.tokens.deleteToken(id);
  services.authenticator.recheckAll();
}
