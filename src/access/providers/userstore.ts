import { createHash, createHmac } from 'node:crypto';
import { CORE_SCHEMA, FAILSAFE_SCHEMA, load, mergeTag } from 'js-yaml';
import * as z from 'zod';
import { LIMITS } from '../../model/limits.js';
import { mapping } from '../../model/schema-parts.js';
import { readTextFile } from '../../readers/decode.js';
import { refuse, validate } from '../../readers/validate.js';
import type { Located } from '../../readers/yaml.js';
import type { Runtime } from '../../telemetry/runtime.js';
import type { Finding } from '../../util/errors.js';
import type { Provider } from '../provider.js';
import { ReloadedFile } from '../reloaded-file.js';
import { type Grant, grantShape, label } from './grants.js';
import { admits, identityOf, knownUser, type UserEntry, userSchema, withoutValues } from './user-entry.js';

const PLAINTEXT_REFUSAL = 'is not a hash; store one, or set plaintext: true on the provider';

interface Userstore {
  /** By the composed form of the name, since an accent may be saved one way and typed the other. */
  users: Map<string, UserEntry>;
  groups: Map<string, Grant>;
  /** Some user's stored password, and always the same one for a name, as if that name had a user. */
  decoyFor(username: string): string | undefined;
}

type Unchecked = { users?: (Record<string, unknown> | null)[] };

/** YAML reads `007` as 7 and `1e3` as 1000. A name or a password is what was typed, so those are read again as text. */
function restoreSpelling(input: Located, file: string): void {
  const { users } = input.value as Unchecked;
  if (!Array.isArray(users)) return;
  let asText: Unchecked | undefined;
  users.forEach((user, index) => {
    for (const key of ['username', 'password']) {
      if (!user || !['number', 'boolean'].includes(typeof user[key])) continue;
      try {
        asText ??= load(readTextFile(file, LIMITS.documentBytes), {
          schema: FAILSAFE_SCHEMA.withTags(mergeTag),
        }) as Unchecked;
        const typed = String(asText.users?.[index]?.[key]);
        // They differ where the file changed between the two reads.
        if (Object.is(load(typed, { schema: CORE_SCHEMA }), user[key])) user[key] = typed;
      } catch {
        refuse(input, [{ path: ['users', index, key], message: 'must be text; put it in quotes' }]);
      }
    }
  });
}

function repeats(names: string[], list: string, key: string): Finding[] {
  const seen = new Set<string>();
  return names.flatMap((name, index) =>
    seen.size === seen.add(name).size ? { path: [list, index, key], message: 'an earlier entry has this name' } : [],
  );
}

function parseUserstore(input: Located, file: string, plaintext: boolean): Userstore {
  restoreSpelling(input, file);
  const schema = mapping({
    users: z.array(userSchema(plaintext ? undefined : PLAINTEXT_REFUSAL)),
    groups: z.array(mapping({ name: label, ...grantShape })).nullish(),
  });
  const { users, groups } = validate(schema, input);
  const usernames = users.map(({ username }) => username.normalize());
  const groupNames = groups?.map(({ name }) => name) ?? [];
  const findings = [...repeats(usernames, 'users', 'username'), ...repeats(groupNames, 'groups', 'name')];
  if (findings.length > 0) refuse(input, findings);
  const key = createHash('sha256')
    .update(users.map(({ password }) => password).join())
    .digest();
  return {
    users: new Map(users.map((user) => [user.username.normalize(), user])),
    groups: new Map(groups?.map((group) => [group.name, group])),
    decoyFor: (username) =>
      users[createHmac('sha256', key).update(username).digest().readUInt32BE() % users.length]?.password,
  };
}

export function openUserstore(
  name: string,
  file: string,
  plaintext: boolean,
  runtime: Pick<Runtime, 'clock' | 'log'>,
): Provider {
  let store: ReloadedFile<Userstore>;
  try {
    store = new ReloadedFile(file, (input) => parseUserstore(input, file, plaintext), runtime);
  } catch (error) {
    throw withoutValues(error);
  }
  return {
    name,
    async verifyPassword(username, password) {
      const { users, groups, decoyFor } = store.current();
      const user = users.get(username.normalize());
      const admitted = await admits(user, password, decoyFor(username.normalize()), username);
      return admitted ? user && identityOf(user, groups) : undefined;
    },
    async lookup(username) {
      const { users, groups } = store.current();
      return knownUser(users.get(username.normalize()), groups);
    },
    fault: () => store.fault(),
  };
}
