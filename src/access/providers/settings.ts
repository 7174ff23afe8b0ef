import * as z from 'zod';
import { mapping, name, plainText, positiveDuration } from '../../model/schema-parts.js';
import { isJsonObject } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { grantShape, label, labels, tenantsSchema } from './grants.js';
import { parseDn } from './ldap/dn.js';

const path = plainText.min(1);
const dn = z.string().refine((text) => parseDn(text), 'must be a DN, such as ou=people,dc=example,dc=com');
const attribute = z.string().regex(/^[A-Za-z][A-Za-z0-9-]*$/, 'must be the name of an attribute');
// No IPv6 literals: ldapts rewrites their groups in decimal, and would connect to another address.
const ldapUrl = z
  .string()
  .refine(
    (text) => /^ldaps?:\/\/[\w.-]+(:\d+)?\/?$/.test(text) && URL.canParse(text),
    'must be ldap:// or ldaps://, a host name or IPv4 address, and at most a port',
  );
const grants = z.record(label, mapping(grantShape));

const searchSchema = mapping({
  base_dn: dn,
  admin_user_id: label,
  admin_password: z
    .string({ error: 'must be text; put it in quotes' })
    .refine((text) => text.trim() !== '', 'must not be empty')
    .optional(),
  admin_password_file: path.optional(),
  user_id_attribute: attribute.optional(),
}).refine(
  (search) => (search.admin_password === undefined) !== (search.admin_password_file === undefined),
  'needs either admin_password or admin_password_file',
);

export const ldapSchema = mapping({
  type: z.literal('ldap'),
  name: name.default('ldap'),
  ldap_url: z
    .union([ldapUrl, z.array(ldapUrl).min(1)], { error: 'must be an address or a list of them' })
    .transform((given) => [given].flat()),
  start_tls: z.boolean().default(false),
  ca_file: path.optional(),
  timeout: positiveDuration.refine((seconds) => seconds <= 300, 'must be at most 5m').default(5),
  user_dn: z
    .string()
    .refine(
      (text) => /^[\w-]+=\{username\},/.test(text) && parseDn(text),
      'must be a DN that starts like uid={username},',
    )
    .optional(),
  domain_name: z
    .string()
    .regex(/^[\w.-]+$/, 'must be a domain, such as example.com')
    .optional(),
  search_properties: searchSchema.optional(),
  username_attribute: attribute.optional(),
  group_search: mapping({ base_dn: dn, nested: z.boolean().default(true) }).optional(),
  group_mapping: grants.default({}),
  role_attribute: attribute.optional(),
  role_mapping: grants.optional(),
  default_roles: labels.optional(),
  default_tenants: tenantsSchema.optional(),
}).superRefine((ldap, context) => {
  const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  const plain = ldap.start_tls ? [] : [ldap.ldap_url].flat().filter((url) => url.startsWith('ldap:'));
  if (plain.length > 0 && plain.length < [ldap.ldap_url].flat().length)
    refuse('ldap_url', 'would fall back from ldaps:// to plain ldap://; set start_tls: true');
  else if (plain.length > 0 && ldap.ca_file) refuse('ca_file', 'needs ldaps:// or start_tls: true');
  if (ldap.user_dn && (ldap.search_properties || ldap.domain_name))
    refuse('user_dn', 'cannot go with search_properties or domain_name');
  if (ldap.role_mapping && !ldap.role_attribute) refuse('role_mapping', 'needs role_attribute');
});

const moduleShape = { module: path, properties: z.record(z.string(), z.unknown()).optional() };

export const moduleSchema = mapping(moduleShape);

function refuseImplementation(entry: unknown, context: z.RefinementCtx): unknown {
  if (isJsonObject(entry) && 'implementation' in entry && !('type' in entry))
    context.addIssue('this is written as in Cloudify; put it, as it is, under authentication_providers');
  return entry;
}

export const providersSchema = z
  .array(
    z.preprocess(
      refuseImplementation,
      z.discriminatedUnion('type', [
        mapping({ type: z.literal('database'), name: name.default('database') }),
        mapping({
          type: z.literal('userstore'),
          name: name.default('userstore'),
          file: path,
          plaintext: z.boolean().default(false),
        }),
        ldapSchema,
        mapping({ type: z.literal('module'), name: name.default('module'), ...moduleShape }),
      ]),
    ),
  )
  .min(1)
  .superRefine((providers, context) => {
    providers.forEach((provider, index) => {
      if (providers.findIndex((other) => other.name === provider.name) === index) return;
      const message = `another provider is named ${quote(provider.name)}; give each its own name`;
      context.addIssue({ code: 'custom', path: [index, 'name'], message });
    });
  });

export type ProviderSettings = z.output<typeof providersSchema>[number];
export type LdapSettings = z.output<typeof ldapSchema>;
export type ModuleSettings = z.output<typeof moduleSchema>;
