import * as z from 'zod';
import { ldapSchema } from '../access/providers/settings.js';
import { isJsonObject } from '../util/json.js';
import { quote } from '../util/text.js';

/* Cloudify 3's `authentication_providers`, as its manager-types.yaml has them. */

const LDAP_CLASS = /:(?:LDAP|ActiveDirectory)AuthenticationProvider$/;

/** What takes the place of each other provider of Cloudify's, by its class. */
function adviceFor(implementation: unknown): string {
  if (typeof implementation !== 'string')
    return 'is required, such as authentication.ldap_authentication_provider:LDAPAuthenticationProvider';
  if (implementation.endsWith(':TokenAuthenticator')) return 'tokens need no provider or key here; remove this entry';
  if (implementation.endsWith(':PasswordAuthenticator'))
    return "remove this entry: Tidemark's own users need none. For a userstore with plain passwords, write providers: [{ type: database }, { type: userstore, file: userstore.yaml, plaintext: true }]";
  return `${quote(implementation)} is Python, which does not run here; write it in JavaScript, as providers: [{ type: module, module: FILE, properties: {...} }]`;
}

/** Tidemark's own LDAP keys, such as `default_roles`, may stand beside Cloudify's. */
function translate(entry: unknown, context: z.RefinementCtx): unknown {
  if (!isJsonObject(entry)) return entry;
  const { implementation, properties, ...beside } = entry;
  if (typeof implementation !== 'string' || !LDAP_CLASS.test(implementation)) {
    context.addIssue({ code: 'custom', path: ['implementation'], message: adviceFor(implementation) });
    return z.NEVER;
  }
  if (properties !== undefined && !isJsonObject(properties)) {
    context.addIssue({ code: 'custom', path: ['properties'], message: 'must be a mapping' });
    return z.NEVER;
  }
  // The first versions of the plugin called the address `directory_url`.
  const { directory_url, ...settings } = { ...beside, ...properties };
  return { type: 'ldap', ldap_url: directory_url, ...settings };
}

export const authenticationProvidersSchema = z.preprocess(
  (value) => (isJsonObject(value) ? [value] : value),
  z.array(z.preprocess(translate, ldapSchema)),
);
