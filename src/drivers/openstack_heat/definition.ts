import * as z from 'zod';
import { normalUrl, ON_DELETE_NOTE, pem, REQUEST_TIMEOUT_NOTE } from '../../model/driver-parts.js';
import { lackOf } from '../../model/openstack-login.js';
import { httpUrl, mapping, plainText, positiveDuration, scalarText } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import type { CountDefinition } from '../definition.js';

const text = orSecret(scalarText).optional();

/** The same keys as under `auth` in clouds.yaml. */
const auth = mapping({
  auth_url: orSecret(httpUrl),
  application_credential_id: text,
  application_credential_name: text,
  application_credential_secret: text,
  username: text,
  user_id: text,
  user_domain_name: text,
  user_domain_id: text,
  password: text,
  project_name: text,
  project_id: text,
  project_domain_name: text,
  project_domain_id: text,
}).superRefine((given, context) => {
  const message = lackOf(given);
  if (message) context.addIssue({ code: 'custom', message });
});

const schema = mapping(
  {
    type: z.literal('openstack_heat'),
    stack: z.string().regex(/^[A-Za-z0-9][\w.-]{0,254}$/, "must be a stack's name or ID"),
    group: plainText.min(1).optional(),
    auth: auth.optional(),
    ca: pem.optional(),
    cloud: plainText.min(1).optional(),
    clouds_file: plainText.min(1).optional(),
    region_name: plainText.min(1).optional(),
    interface: z.enum(['public', 'internal', 'admin']).optional(),
    host_domain: z
      .string()
      .regex(/^[\w-]{1,63}(\.[\w-]{1,63}){0,9}$/, 'must be a domain such as novalocal')
      .default('novalocal'),
    request_timeout: positiveDuration.default(30),
    status_interval: positiveDuration.default(15),
    on_delete: z.enum(['zero', 'keep']).default('keep'),
  },
  () => Object.keys(auth.shape).map((key) => `auth.${key}`),
).superRefine((spec, context) => {
  const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  for (const key of ['cloud', 'clouds_file'] as const)
    if (spec.auth && spec[key]) refuse(key, `auth and ${key} each say which cloud to use; give one`);
  if (spec.ca !== undefined && !spec.auth) refuse('ca', 'needs auth; in clouds.yaml, use cacert');
});

export type HeatSpec = Revealed<z.output<typeof schema>>;

export const openstackHeatDefinition: CountDefinition<typeof schema> = {
  type: 'openstack_heat',
  scales: 'count',
  schema,
  notes: {
    openstack_heat: {
      keys: {
        type: 'openstack_heat sets the size of an AutoScalingGroup or ResourceGroup in a Heat stack.',
        stack: "The stack's name or ID.",
        group: "The group's name among the stack's resources. Default: its only group.",
        auth: "Credentials, as in clouds.yaml. With them, none of the server's own files or variables is used.",
        ca: 'The PEM certificate to trust, for "auth".',
        cloud: "An entry of the server's clouds.yaml. Default: OS_CLOUD, else the OS_ variables, else the only entry.",
        clouds_file: 'A clouds.yaml on the server, in place of the usual places.',
        region_name: 'The region, where the catalog has Heat in several.',
        interface: "Which of Heat's addresses in the catalog to use. Default: public.",
        host_domain: "The domain after a server's host name, for agents that report under the full name.",
        request_timeout: REQUEST_TIMEOUT_NOTE,
        status_interval: 'The time between reads of the size and the members.',
        on_delete: ON_DELETE_NOTE,
      },
    },
    auth: {
      keys: {
        auth_url: "Keystone's address.",
        application_credential_id: 'An application credential, which needs no user and no project.',
        application_credential_name: "An application credential's name, in place of its ID. It needs its user.",
        application_credential_secret: "The application credential's secret.",
        username: "The user's name.",
        user_id: 'In place of username.',
        user_domain_name: "The user's domain. Default: the one whose ID is default.",
        user_domain_id: 'In place of user_domain_name.',
        password: "The user's password.",
        project_name: "The stack's project, for a password.",
        project_id: 'In place of project_name.',
        project_domain_name: "The project's domain. Default: the one whose ID is default.",
        project_domain_id: 'In place of project_domain_name.',
      },
    },
  },
  starter: `type: openstack_heat # sets the size of a group in a Heat stack, whose template takes that from a parameter
stack: web # put your stack's name here
# cloud: production # of the server's clouds.yaml`,
  shown: ['on_delete', 'stack', 'group', 'cloud', 'region_name', 'interface', 'host_domain'],
  power: (spec) => (spec.auth ? undefined : "uses the server's own OpenStack credentials"),
  address: ({ stack, group, cloud, clouds_file, region_name, auth: given }) => ({
    stack,
    group,
    cloud,
    clouds_file,
    region_name,
    auth: given && [normalUrl(given.auth_url), given.project_id, given.project_name],
  }),
  heals: true,
  // The driver compares the count itself, once the stack is at rest.
  calls: (spec) => ({ emptiesOnDelete: spec.on_delete === 'zero', atomic: true, statusInterval: spec.status_interval }),
  load: async () => (await import('./driver.js')).heatDriver,
};
