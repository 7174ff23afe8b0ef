import type { DeploymentRef } from '../model/sample.js';
import type { Row } from './rows.js';
import { type Db, within } from './tables.js';

/** Tokens. Only their hashes are kept. */
export class Tokens {
  constructor(private readonly db: Db) {}

  token(id: string): Promise<Row<'tokens'> | undefined> {
    return this.db.selectFrom('tokens').selectAll().where('id', '=', id).executeTakeFirst();
  }

  /** One user's, or every user's. */
  tokensOf(user: { username: string; provider: string } | undefined): Promise<Row<'tokens'>[]> {
    const all = this.db.selectFrom('tokens').selectAll().where('username', 'is not', null);
    return (user ? all.where('username', '=', user.username).where('provider', '=', user.provider) : all).execute();
  }

  /** Other than those that drivers made for instances. */
  pushTokens(tenant: string): Promise<Row<'tokens'>[]> {
    return this.db
      .selectFrom('tokens')
      .selectAll()
      .where('tenant', '=', tenant)
      .where('instance', 'is', null)
      .execute();
  }

  async addToken(token: Row<'tokens'>): Promise<void> {
    await this.db.insertInto('tokens').values(token).execute();
  }

  /** An offer becomes a token like any other. */
  async takeOffer(id: string): Promise<void> {
    await this.db.updateTable('tokens').set({ offered_until: null }).where('id', '=', id).execute();
  }

  async deleteToken(id: string): Promise<void> {
    await this.db.deleteFrom('tokens').where('id', '=', id).execute();
  }

  async deleteInstanceToken(ref: DeploymentRef, instance: string, description: string): Promise<void> {
    await this.db
      .deleteFrom('tokens')
      .where(within(ref))
      .where('instance', '=', instance)
      .where('description', '=', description)
      .execute();
  }

  async deleteExpiredTokens(now: number): Promise<void> {
    await this.db
      .deleteFrom('tokens')
      .where((row) => row.or([row('expires_at', '<', now), row('offered_until', '<', now)]))
      .execute();
  }
}
