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
): Promise<IssuedToken> {
  const id = randomBytes(8).toString('hex');
  const value = `tmk_${id}_${randomBytes(24).toString('hex')}`;
  const scope =
    'username' in holder
      ? {
          username: holder.username,
          provider: holder.provider,
          identity: holder.identity ? JSON.stringify(holder.identity) : null,
          tenant: null,
          deployment: null,
          instance: null,
        }
      : {
          username: null,
          provider: null,
          identity: null,
          tenant: holder.tenant,
          deployment: holder.deployment,
          instance: holder.instance ?? null,
        };
  const row = {
    id,
    secret_hash: hashToken(value),
    ...scope,
    description,
    created_at: now,
    expires_at: lifetime === undefined ? null : now + lifetime,
  };
  await tokens.addToken(row);
  return { value, row };
}
