import { scryptSync } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { privateFile } from '../../src/server/data-dir.js';
import { openPostgres } from '../../src/store/postgres.js';
import { openSqlite } from '../../src/store/sqlite.js';
import { Store } from '../../src/store/store.js';
import { PASSWORD } from './api.js';

/** A real scrypt hash at the least cost. At the usual one, hashing would be most of the time that a test server takes. */
const SALT = Buffer.alloc(18, 7);
const CHEAP_HASH = `$scrypt$ln=1,r=1,p=1$${SALT.toString('base64')}$${scryptSync(PASSWORD, SALT, 32, { N: 2, r: 1 }).toString('base64').slice(0, -1)}`;

export async function seedAdmin({ database_url, data_dir }, clock) {
  mkdirSync(data_dir, { recursive: true, mode: 0o700 });
  const database = database_url
    ? openPostgres(database_url, { connections: 1, timeout: 30 })
    : openSqlite(privateFile(data_dir, 'state.db'));
  const store = await Store.open(database, clock);
  const admin = {
    username: 'admin',
    passwordHash: CHEAP_HASH,
    roles: ['sys_admin'],
    active: true,
    createdAt: clock.now(),
  };
  await store.people.change(async (people) => (await people.user('admin')) ?? people.saveUser(admin));
  await store.close();
}
