import * as z from 'zod';
import { normalUrl, ON_DELETE_NOTE, REQUEST_TIMEOUT_NOTE } from '../model/driver-parts.js';
import { instanceCount, mapping, positiveDuration } from '../model/schema-parts.js';
import {
  checkDeclared,
  type Settings,
  settingsNotes,
  settingsShape,
  type ValuesOf,
  withDefaults,
  withValues,
} from '../model/settings.js';
import { type Network, networkFor } from '../net/plugin-network.js';
import { contained } from '../util/contained.js';
import { messageOf } from '../util/errors.js';
import type { DriverContext, DriverDefinition } from './definition.js';
import { type CountCode, FatalDriverError, type InstanceCode, type OperationContext } from './driver.js';
import { instanceEnvironment } from './launch.js';

/* The interface that is promised to plug-ins, and how a definition is made of it. */

export interface DriverCall extends Network {
  /** Aborts once the call is over, however it ends. Stop work and close connections on it. */
  signal: AbortSignal;
}

export interface PluginCountChange {
  tenant: string;
  deployment: string;
  node: string;
  from: number;
  to: number;
  /** The same for each try of one change. */
  executionId: string;
  /** On a scale-in where it matters: the instances that should go, and those that must stay. */
  remove?: string[];
  keep?: string[];
}

export interface PluginInstance {
  tenant: string;
  deployment: string;
  node: string;
  /** Such as `web_1`. With the tenant and the deployment, it finds what an earlier try has made. */
  name: string;
  /** What `create` gave. Empty until it has succeeded. */
  properties: Record<string, unknown>;
}

/** A call that throws is tried again, unless its error has `fatal: true`. Any call may be repeated after a crash. */
interface Plugin<Given extends Settings> {
  /** The `type` by which a document names this driver. */
  name: string;
  /** One line, shown by editors and written by `tidemark init`. */
  description: string;
  /** Every driver has `request_timeout` too, and one that sets a count has `status_interval` and `on_delete`. */
  settings: Given;
  /** What a deployment's author needs. It is `run_code` for a driver that uses the server's files, commands or credentials. */
  permission: 'deploy' | 'run_code';
  /** The settings that say which target it reaches, as opposed to how. */
  target: readonly NoInfer<keyof Given & string>[];
}

export interface CountPlugin<Given extends Settings = Settings> extends Plugin<Given> {
  scales: 'count';
  setCount(settings: ValuesOf<Given>, change: PluginCountChange, call: DriverCall): Promise<void>;
  /** The count that the target is set to, and the names of its ready instances where it knows them. */
  read?(settings: ValuesOf<Given>, call: DriverCall): Promise<{ count: number; ready?: string[] }>;
}

export interface InstancePlugin<Given extends Settings = Settings> extends Plugin<Given> {
  scales: 'instances';
  /**
   * Resolves to the instance's properties, such as `ip` and `port`, once it is running.
   * `environment` holds the variables with which the instance can push its samples.
   */
  create(
    settings: ValuesOf<Given>,
    instance: PluginInstance & { environment: Record<string, string> },
    call: DriverCall,
  ): Promise<Record<string, string | number | boolean> | undefined>;
  /** Must succeed on an instance that is half made or gone. */
  delete(settings: ValuesOf<Given>, instance: PluginInstance, call: DriverCall): Promise<void>;
}

export type DriverPlugin<Given extends Settings = Settings> = CountPlugin<Given> | InstancePlugin<Given>;

/** What it returns is plain data, so a plug-in may use another copy of this package than the server's. */
export function defineDriver<const Given extends Settings>(
  driver: DriverPlugin<Given>,
): DriverPlugin<Given> & { kind: 'driver' } {
  return { ...driver, kind: 'driver' };
}

const COMMON_KEYS = {
  count: {
    request_timeout: positiveDuration.default(30),
    status_interval: positiveDuration.default(10),
    on_delete: z.enum(['zero', 'keep']).default('keep'),
  },
  instances: { request_timeout: positiveDuration.default(300) },
};
const COMMON_NOTES = {
  request_timeout: REQUEST_TIMEOUT_NOTE,
  status_interval: "The time between reads of the target's count.",
  on_delete: ON_DELETE_NOTE,
};

type Spec = { type: string } & Record<string, unknown>;

const statusSchema = z.object({ count: instanceCount, ready: z.array(z.string()).optional() });
const propertiesSchema = z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).nullish();

function checkPlugin(plugin: DriverPlugin): void {
  const { name, description, settings, scales, target } = plugin;
  const demand = (holds: boolean, message: string): void => {
    if (!holds) throw new Error(message);
  };
  demand(typeof name === 'string' && /^[a-z][\w-]{0,63}$/.test(name), 'name must be a word such as "nomad"');
  demand(typeof description === 'string' && /^.+$/.test(description), 'description must be one line of text');
  checkDeclared(plugin);
  for (const key of ['type', ...Object.keys(COMMON_NOTES)])
    demand(!Object.hasOwn(settings, key), `settings.${key}: this key is Tidemark's own`);
  demand(scales === 'count' || scales === 'instances', 'scales must be "count" or "instances"');
  demand(
    Array.isArray(target) && target.every((key) => Object.hasOwn(settings, key)),
    'target must list keys of its settings',
  );
  const calls = scales === 'count' ? ['setCount', ...(plugin.read ? ['read'] : [])] : ['create', 'delete'];
  for (const key of calls) demand(typeof Reflect.get(plugin, key) === 'function', `${key} must be a function`);
}

/** Calls the plug-in with a copy of its own settings, within the node's `request_timeout`. */
async function invoke<T>(
  { settings }: DriverPlugin,
  { type: _type, request_timeout, status_interval: _interval, on_delete: _onDelete, ...values }: Spec,
  { host }: DriverContext,
  stopped: AbortSignal,
  work: (values: ValuesOf<Settings>, call: DriverCall) => Promise<T>,
  moreSecrets?: readonly string[],
): Promise<T> {
  const seconds = request_timeout as number;
  try {
    const call = (given: ValuesOf<Settings>): Promise<T> =>
      contained(seconds, stopped, (signal) => work(given, { ...networkFor(host.outbound, signal, seconds), signal }));
    return await withValues(settings, values, call, moreSecrets);
  } catch (error) {
    throw (error as { fatal?: unknown }).fatal === true ? new FatalDriverError(messageOf(error)) : error;
  }
}

function countCode(plugin: CountPlugin, spec: Spec, context: DriverContext): CountCode {
  return {
    setCount({ tenant, deployment, node, from, to, executionId, choice }, signal) {
      const named = choice && { remove: [...choice.remove], keep: [...choice.keep] };
      const change = { tenant, deployment, node, from, to, executionId, ...named };
      return invoke(plugin, spec, context, signal, (values, call) => plugin.setCount(values, change, call));
    },
    async read(signal) {
      const given = await invoke(plugin, spec, context, signal, async (values, call) => plugin.read?.(values, call));
      const { data } = statusSchema.safeParse(given);
      if (!data) throw new Error(`read of the ${plugin.name} driver must give an object such as { count: 3 }`);
      return { count: data.count, ready: data.ready };
    },
  };
}

function instanceCode(plugin: InstancePlugin, spec: Spec, context: DriverContext): InstanceCode {
  const instanceOf = ({ instance }: OperationContext): PluginInstance => {
    const { tenant, deployment, node, instance: name, properties } = instance;
    return { tenant, deployment, node, name, properties: structuredClone(properties) };
  };
  const create = async (operation: OperationContext): Promise<void> => {
    const instance = { ...instanceOf(operation), environment: await instanceEnvironment(operation, context.host, {}) };
    const given = await invoke(
      plugin,
      spec,
      context,
      operation.signal,
      (values, call) => plugin.create(values, instance, call),
      [instance.environment.TIDEMARK_TOKEN ?? ''],
    );
    const { success, data } = propertiesSchema.safeParse(given);
    if (!success)
      throw new FatalDriverError(
        `create of the ${plugin.name} driver must give properties that are text, numbers or true/false`,
      );
    if (data) await operation.remember(data);
  };
  const remove = (operation: OperationContext): Promise<void> =>
    invoke(plugin, spec, context, operation.signal, (values, call) =>
      plugin.delete(values, instanceOf(operation), call),
    );
  return { operations: { create, delete: remove } };
}

function starterOf({ name, description, settings }: DriverPlugin): string {
  const examples = {
    text: 'example',
    url: 'http://127.0.0.1:9000',
    number: 1,
    integer: 1,
    boolean: false,
    duration: '10s',
  };
  const lines = Object.entries(settings)
    .filter(([, setting]) => !setting.optional && setting.default === undefined)
    .map(([key, { type, choices, description: note }]) => {
      const value = choices ? JSON.stringify(choices[0]) : examples[type];
      return `${key}: ${value} # ${note.replace(/\s+/g, ' ')}`;
    });
  return [`type: ${name} # ${description}`, ...lines].join('\n');
}

/** @internal It throws where the plug-in is malformed. */
export function toDefinition(plugin: DriverPlugin): DriverDefinition {
  checkPlugin(plugin);
  const { name, description, settings, permission, target } = plugin;
  const shape = { type: z.literal(name), ...settingsShape(settings), ...COMMON_KEYS[plugin.scales] };
  const common = {
    type: name,
    schema: mapping(shape),
    notes: { [name]: { keys: { type: description, ...settingsNotes(settings), ...COMMON_NOTES } } },
    starter: starterOf(plugin),
    shown: ['on_delete', ...Object.keys(settings).filter((key) => settings[key]?.shown)],
    power: () => (permission === 'deploy' ? undefined : `runs the ${name} driver with the server's own access`),
    address(stored: Spec) {
      const spec = withDefaults(settings, stored);
      return Object.fromEntries(
        target.map((key) => [key, settings[key]?.type === 'url' ? normalUrl(spec[key]) : spec[key]]),
      );
    },
  };
  if (plugin.scales === 'instances')
    return {
      ...common,
      scales: 'instances',
      calls: () => ({ operations: ['create', 'delete'] }),
      load: async () => (spec, context) => instanceCode(plugin, spec, context),
    };
  return {
    ...common,
    scales: 'count',
    calls: ({ on_delete, status_interval }: Spec) => ({
      emptiesOnDelete: on_delete === 'zero',
      statusInterval: plugin.read && (status_interval as number),
    }),
    load: async () => (spec, context) => countCode(plugin, spec, context),
  };
}
