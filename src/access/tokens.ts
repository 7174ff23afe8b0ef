import { createHash, randomBytes } from 'node:crypto';
import type { DeploymentRef } from '../model/sample.js';
import type { Row } from '../store/rows.js';
import type { Tokens } from '../store/tokens.js';
import type { Identity } from './provider.js';

export type TokenHolder =
  { username: string; provider: string; identity?: Identity } | (DeploymentRef & { instance?: string });

interface IssuedToken {
  /** Shown once. Only its hash is stored. */
  value: string;
  row: Row<'tokens'>;
}

const TOKEN = /^tmk_([0-9a-f]{16})_[0-9a-f]{48}$/;

/** A token is 192 random bits, so a fast hash is as safe as a slow one. */
export function hashToken(value: string): string {
  return createHash('sha256').update(value).digest('hex');
}

export function tokenIdOf(value: string): string | undefined {
  return TOKEN.exec(value)?.[1];
}

export async function issueToken(
  tokens: Tokens,
  holder: TokenHolder,
  description: string,
  now: number,
  lifetime?: number,
  offeredFor?: number,
): Promise<IssuedToken> {
  const id = randomBytes(8).toString('hex');
  const value = `tmk_${id}_${randomBytes(24).toString('hex')}`;
  const user = 'username' in holder ? holder : undefined;
  const agent = 'username' in holder ? undefined : holder;
  const row = {
    id,
    secret_hash: hashToken(value),
    username: user?.username ?? null,
    provider: user?.provider ?? null,
    identity: user?.identity ? JSON.stringify(user.identity) : null,
    tenant: agent?.tenant ?? null,
    deployment: agent?.deployment ?? null,
    instance: agent?.instance ?? null,
    description,
    created_at: now,
    expires_at: lifetime === undefined ? null : now + lifetime,
    offered_until: offeredFor === undefined ? null : now + offeredFor,
  };
  await tokens.addToken(row);
  return { value, row };
}
