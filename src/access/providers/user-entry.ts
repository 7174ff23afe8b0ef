// A user as a userstore holds one, be it a file or a module.

import { createHash } from 'node:crypto';
import * as z from 'zod';
import { mapping } from '../../model/schema-parts.js';
import { withoutFinalBreak } from '../../readers/decode.js';
import { distinct } from '../../util/collections.js';
import { InvalidInputError } from '../../util/errors.js';
import { commaSeparated } from '../../util/text.js';
import { hashProblem, looksHashed, sameSecret, verifyPassword } from '../passwords.js';
import type { Identity, KnownUser } from '../provider.js';
import { combineGrants, type Grant, grantShape, label, labels } from './grants.js';

const userShape = {
  username: label,
  password: z.string().overwrite(withoutFinalBreak),
  active: z.boolean().default(true),
  groups: labels.optional(),
  authorities: z.string().transform(commaSeparated).pipe(z.array(label)).optional(),
  ...grantShape,
};
export type UserEntry = z.output<z.ZodObject<typeof userShape>>;

/** @param plaintextRefusal Said of a password that is not a hash; without it, plaintext is allowed. */
export function userSchema(plaintextRefusal: string | undefined): z.ZodType<UserEntry> {
  const password = userShape.password.superRefine((text, context) => {
    const problem = looksHashed(text) ? hashProblem(text) : text === '' ? 'must not be empty' : plaintextRefusal;
    if (problem) context.addIssue(problem);
  });
  return mapping({ ...userShape, password });
}

export function identityOf(user: UserEntry, groupGrants: ReadonlyMap<string, Grant> = new Map()): Identity {
  const roles = [...(user.roles ?? []), ...(user.authorities ?? [])];
  // Cloudify 2.x's file has no groups, and each of its roles stands for one.
  const groups = distinct(user.groups?.length ? user.groups : roles.filter((role) => role.startsWith('ROLE_')));
  const grants = groups.flatMap((group) => groupGrants.get(group) ?? []);
  return { username: user.username, groups, ...combineGrants({ roles, tenants: user.tenants }, grants) };
}

export function knownUser(user: UserEntry | undefined, groups?: ReadonlyMap<string, Grant>): KnownUser | undefined {
  if (!user?.active) return undefined;
  const passwordStamp = createHash('sha256').update(`${user.username}\0${user.password}`).digest('base64');
  return { identity: identityOf(user, groups), passwordStamp };
}

/** @param decoy Another user's stored password, checked in vain so that an unknown user takes as long. */
export async function admits(
  user: UserEntry | undefined,
  password: string,
  decoy?: string,
  who = '',
): Promise<boolean> {
  const stored = user?.password ?? decoy;
  const isPlain = stored !== undefined && !looksHashed(stored);
  const matches = isPlain
    ? sameSecret(password.normalize(), stored.normalize())
    : await verifyPassword(password, stored, who);
  return matches && user?.active === true;
}

/** Takes the values out of a reader's messages. After a slip in the syntax, any of them may be a password. */
export function withoutValues(error: unknown): unknown {
  if (!(error instanceof InvalidInputError)) return error;
  return new InvalidInputError(
    error.problems.map((problem) => {
      const { message } = problem;
      if (message.startsWith('invalid YAML'))
        return { ...problem, message: 'invalid YAML; check the indentation, and put passwords in quotes' };
      if (!message.startsWith('unknown key')) return { ...problem, message: message.replace(/, not .*/s, '') };
      return {
        ...problem,
        key: undefined,
        message: `unknown key${/; (?:did you mean "\w+"\?|the [\w ,]+)$/.exec(message) ?? ''}`,
      };
    }),
  );
}
