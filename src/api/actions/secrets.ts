import * as z from 'zod';
import { secretKey } from '../../model/secret-text.js';
import type { SecretRecord } from '../../store/secrets.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { parsePart } from '../fields.js';
import { presentSecret } from '../present.js';
import type { SecretResource } from '../resources.js';
import type { Call } from '../route.js';
import { conceal, demandOwnership, mayRead, seesOwned } from '../visibility.js';

interface SecretVisibility {
  visibility?: SecretResource['visibility'] | null;
  is_hidden_value?: boolean | null;
}

async function visible(call: Call, key: string): Promise<SecretRecord> {
  const record = await call.services.secrets.describe(call.tenant, key);
  return seesOwned(call, record) ? record : conceal(call, 'secret', record.key);
}

async function changeable(call: Call, key: string): Promise<SecretRecord> {
  const record = await visible(call, key);
  if (record.tenant !== call.tenant)
    throw new TidemarkError(
      'forbidden_error',
      `secret ${quote(key)} is global, and can be changed only in its own tenant`,
    );
  if (record.every_tenant) call.demand('administer', `secret ${quote(key)} is global`);
  if (record.hidden) demandOwnership(call, record.created_by, 'change this hidden secret');
  return record;
}

/** Checks the caller's right again, since the secret may have been replaced after it was looked up. */
async function valueIn(call: Call, { key }: SecretRecord): Promise<string> {
  const secret = await call.services.secrets.get(call.tenant, key);
  return seesOwned(call, { ...secret, private: secret.private || secret.hidden })
    ? secret.value
    : conceal(call, 'secret', key);
}

/** In every tenant, a key names one secret. */
async function checkKeyIsFree(call: Call, key: string, isGlobal: boolean): Promise<void> {
  const { secrets } = call.services;
  const others = isGlobal
    ? await secrets.tenantsWith(key)
    : (await secrets.list(call.tenant)).filter((secret) => secret.key === key).map(({ tenant }) => tenant);
  const other = others.find((tenant) => tenant !== call.tenant);
  if (other === undefined) return;
  const why = isGlobal ? `cannot be global, since tenant ${other} has one too` : 'already exists, as a global one';
  throw new TidemarkError('conflict_error', `secret ${quote(key)} ${why}`);
}

async function save(
  call: Call,
  key: string,
  before: SecretRecord | undefined,
  value: string,
  asked: SecretVisibility,
): Promise<SecretResource> {
  const { services, tenant, by } = call;
  parsePart(z.object({ key: secretKey }), { key }, 'address');
  const now = services.clock.now();
  const hidden = Number(asked.is_hidden_value ?? before?.hidden ?? 0);
  const isPrivate = asked.visibility ? Number(asked.visibility === 'private') : (before?.private ?? 0);
  if (before && (hidden !== before.hidden || isPrivate !== before.private))
    demandOwnership(call, before.created_by, 'change who sees it');
  const isGlobal = asked.visibility ? asked.visibility === 'global' : before?.every_tenant === 1;
  if (isGlobal) call.demand('administer', 'every tenant can use a global secret');
  if (isGlobal || !before) await checkKeyIsFree(call, key, isGlobal);
  const record = {
    tenant,
    key,
    created_at: now,
    created_by: by,
    ...before,
    hidden,
    private: isPrivate,
    every_tenant: Number(isGlobal),
    updated_at: now,
  };
  if (!(await services.secrets.put(record, value, before !== undefined, before))) {
    const why = before ? 'has just been changed; try again' : 'already exists; update it instead';
    throw new TidemarkError('conflict_error', `secret ${quote(key)} ${why}`);
  }
  return presentSecret(record);
}

export async function createSecret(
  call: Call,
  key: string,
  body: SecretVisibility & { value: string; update_if_exists: boolean },
): Promise<SecretResource> {
  const replaces =
    body.update_if_exists && (await call.services.secrets.list(call.tenant)).some((secret) => secret.key === key);
  return save(call, key, replaces ? await changeable(call, key) : undefined, body.value, body);
}

export async function updateSecret(
  call: Call,
  key: string,
  body: SecretVisibility & { value?: string | null },
): Promise<SecretResource> {
  const before = await changeable(call, key);
  return save(call, key, before, body.value ?? (await valueIn(call, before)), body);
}

/** As in Cloudify, someone else's hidden secret has an empty value. */
export async function revealSecret(call: Call, key: string): Promise<SecretResource & { value: string }> {
  const record = await visible(call, key);
  return { ...presentSecret(record), value: mayRead(call, record) ? await valueIn(call, record) : '' };
}

export async function deleteSecret(call: Call, key: string): Promise<SecretResource> {
  const record = await changeable(call, key);
  await call.services.secrets.delete(call.tenant, record.key);
  return presentSecret(record);
}

export async function rotateKey(
  { services: { secrets, store } }: Call,
  generate: boolean,
): Promise<{ key_id: string; resealed: number }> {
  if (generate && !(await store.isAlone()))
    throw new TidemarkError(
      'illegal_action_error',
      "the other replicas and workers would lack a key made here; put a new one first in each one's key file, and ask for generate: false",
    );
  return secrets.rotate(generate);
}
