import type { JsonObject } from '../../util/json.js';
import { LIFECYCLE, RELATIONSHIP_LIFECYCLE } from '../interfaces.js';
import { fileSchema, type Sections } from './dsl.js';

/* What a blueprint gets from Cloudify's types.yaml, and from the plugins that are built in. */

export const ROOT = 'cloudify.nodes.Root';
export const COMPUTE = 'cloudify.nodes.Compute';
export const DEPENDS_ON = 'cloudify.relationships.depends_on';
export const CONNECTED_TO = 'cloudify.relationships.connected_to';
export const CONTAINED_IN = 'cloudify.relationships.contained_in';
export const AGENT_CONFIG = 'cloudify.datatypes.AgentConfig';

/** Standard types whose work is done by Cloudify's manager. They load as an absent plugin's do. */
export const MANAGER_TYPES =
  /^cloudify\.(nodes\.(Component|ServiceComponent|SharedResource|Blueprint|PasswordSecret)|relationships\.(depends_on|connected_to)_shared_resource)$/;

/** The plugins that install Cloudify's agent, which Tidemark does without. */
export const AGENT_PLUGINS = /^(agent|(windows_)?(agent|plugin|worker)_installer)\./;

export const NODE_INTERFACES = {
  [LIFECYCLE]: ['precreate', 'create', 'configure', 'start', 'poststart', 'prestop', 'stop', 'delete', 'postdelete'],
  'cloudify.interfaces.validation': ['create', 'delete', 'creation', 'deletion'],
  'cloudify.interfaces.monitoring': ['start', 'stop'],
};
export const HOST_INTERFACES = {
  'cloudify.interfaces.host': ['get_state'],
  'cloudify.interfaces.monitoring_agent': ['install', 'start', 'stop', 'uninstall'],
  'cloudify.interfaces.cloudify_agent': ['create', 'configure', 'start', 'stop', 'delete', 'restart'],
};
export const LINK_INTERFACES = { [RELATIONSHIP_LIFECYCLE]: ['preconfigure', 'postconfigure', 'establish', 'unlink'] };

const OPTIONAL = { required: false };

function defaults(values: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(values).map(([key, value]) => [key, { default: value }]));
}

function plainTypes(base: string, names: string): JsonObject {
  return Object.fromEntries(names.split(' ').map((name) => [`cloudify.nodes.${name}`, { derived_from: base }]));
}

const SOFTWARE = 'cloudify.nodes.SoftwareComponent';

const NODE_TYPES = {
  [ROOT]: { interfaces: NODE_INTERFACES, properties: { use_external_resource: OPTIONAL, resource_id: OPTIONAL } },
  [COMPUTE]: {
    derived_from: ROOT,
    interfaces: HOST_INTERFACES,
    properties: {
      ...defaults({ ip: '', os_family: 'linux', install_agent: '', cloudify_agent: {} }),
      agent_config: { type: AGENT_CONFIG, default: { install_method: 'remote', port: 22 } },
    },
  },
  ...plainTypes(COMPUTE, 'Container'),
  ...plainTypes(ROOT, 'Tier Volume ObjectStorage Database ApplicationModule SoftwareComponent'),
  ...plainTypes(ROOT, 'Network Subnet Port Router LoadBalancer VirtualIP SecurityGroup'),
  ...plainTypes(SOFTWARE, 'DBMS ApplicationServer MessageBusServer'),
  'cloudify.nodes.WebServer': { derived_from: SOFTWARE, properties: defaults({ port: 80 }) },
  'cloudify.nodes.CloudifyManager': {
    derived_from: SOFTWARE,
    properties: defaults({ cloudify: {}, cloudify_packages: {} }),
  },
  'cloudify.nodes.FileSystem': {
    derived_from: ROOT,
    properties: { ...defaults({ use_external_resource: false, partition_type: 83 }), fs_type: {}, fs_mount_path: {} },
    interfaces: { [LIFECYCLE]: { configure: 'file_system.mkfs' } },
  },
};

const RELATIONSHIPS = {
  [DEPENDS_ON]: {
    properties: defaults({ connection_type: 'all_to_all' }),
    source_interfaces: LINK_INTERFACES,
    target_interfaces: LINK_INTERFACES,
  },
  [CONNECTED_TO]: { derived_from: DEPENDS_ON },
  [CONTAINED_IN]: { derived_from: DEPENDS_ON },
  'cloudify.relationships.depends_on_lifecycle_operation': { derived_from: DEPENDS_ON, properties: { operation: {} } },
  'cloudify.relationships.file_system_depends_on_volume': {
    derived_from: DEPENDS_ON,
    source_interfaces: { [RELATIONSHIP_LIFECYCLE]: { preconfigure: 'file_system.fdisk' } },
  },
  'cloudify.relationships.file_system_contained_in_compute': {
    derived_from: CONTAINED_IN,
    source_interfaces: { [RELATIONSHIP_LIFECYCLE]: { establish: 'file_system.mount', unlink: 'file_system.unmount' } },
  },
};

const CENTRAL = { executor: 'central_deployment_agent' };
const PLUGINS = { script: {}, diamond: {}, file_system: {}, fabric: CENTRAL, default_workflows: CENTRAL };

function workflows(version: string): JsonObject {
  const since = (first: string): boolean => version.localeCompare(first, 'en', { numeric: true }) >= 0;
  const workflow = (entry: string, required: string[], optional: JsonObject): JsonObject => ({
    mapping: `default_workflows.cloudify.plugins.workflows.${entry}`,
    parameters: { ...Object.fromEntries(required.map((key) => [key, {}])), ...defaults(optional) },
  });
  return {
    // Before 4.0, uninstall went on after any failure.
    uninstall: workflow('uninstall', [], { ignore_failure: !since('4') }),
    heal: workflow('auto_heal_reinstall_node_subgraph', ['node_instance_id'], {
      diagnose_value: 'Not provided',
      ignore_failure: true,
    }),
    scale: since('3.4')
      ? workflow('scale_entity', ['scalable_entity_name'], {
          delta: 1,
          scale_compute: false,
          ...(since('4') && { ignore_failure: false }),
          ...(since('4.5.5') && { include_instances: null, exclude_instances: null }),
          ...(since('5.0.5') && { rollback_if_failed: true }),
          ...(since('6.4') && { abort_started: false }),
        })
      : workflow('scale', ['node_id'], { delta: 1, scale_compute: true }),
  };
}

export function standardSections(version: string): Sections {
  return fileSchema.parse({
    node_types: NODE_TYPES,
    relationships: RELATIONSHIPS,
    data_types: { [AGENT_CONFIG]: {} },
    plugins: PLUGINS,
    workflows: workflows(version),
  });
}

export function isStandardTypes(address: string): boolean {
  return /(^|\/)(cloudify\/(types|v?\d[^/]*|latest|master)|spec\/cloudify\/[^/]+)\/types(_no_deprecated|_1_\d)?\.yaml$/.test(
    address,
  );
}

export function versionIn(address: string): string | undefined {
  return /\/v?(\d+\.\d+(\.\d+)?)[^/]*\//.exec(address.replace(/^\w+:\/\/[^/]*/, ''))?.[1];
}

/** The release that an import without a version stands for. DSL 1.3 came with 3.4. */
export function versionFor(dsl: string): string {
  return dsl < 'cloudify_dsl_1_3' ? '3.3.1' : '6.4';
}

export function isBuiltInPlugin(address: string): boolean {
  return /[:/](cloudify-)?(diamond|fabric|script)-plugin([/?]|$)/.test(address);
}
