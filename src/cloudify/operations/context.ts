import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import type { EventRecord, InstanceRecord } from '../../model/records.js';
import { mapValues } from '../../util/collections.js';
import { isJsonObject, type Json, type JsonObject } from '../../util/json.js';
import { own } from '../../util/text.js';
import { concatText } from '../intrinsics.js';
import type { Attempt } from './attempt.js';
import type { JobLog } from './job-log.js';
import type { Machine, Places } from './machine.js';
import { declaredProperties, hostIp, nodeProperty, propertiesAndErrors } from './properties.js';
import { readResource } from './resources.js';
import { Lazy, type Method, Properties } from './values.js';

/** The job that runs a `ctx` command. */
interface Requester {
  attempt: Attempt;
  machine: Machine;
  places: Places;
  log: JobLog;
  /** The script's working folder at the time. */
  cwd: string;
}

const LEVELS: Record<string, EventRecord['level']> = {
  debug: 'debug',
  info: 'info',
  warn: 'warning',
  warning: 'warning',
  error: 'error',
  exception: 'error',
  critical: 'error',
};

function nodeOf(attempt: Attempt, instance: InstanceRecord): Lazy {
  const { graph } = attempt.call;
  const template = graph.template(instance.node);
  return new Lazy({
    id: () => instance.node,
    name: () => instance.node,
    type: () => template?.type_hierarchy.at(-1),
    type_hierarchy: () => template?.type_hierarchy,
    number_of_instances: () => graph.instancesOf(instance.node).length,
    properties: () =>
      new Properties(
        mapValues(declaredProperties(attempt, instance), (_, name) => () => nodeProperty(attempt, instance, name)),
      ),
    properties_and_errors: () => propertiesAndErrors(attempt, instance),
  });
}

function instanceOf(attempt: Attempt, instance: InstanceRecord): Lazy {
  const { call } = attempt;
  const save = (set: JsonObject, unset?: string[]): Promise<void> => call.saveProperties(instance.instance, set, unset);
  return new Lazy({
    id: () => instance.instance,
    index: () => instance.ordinal,
    state: () => attempt.current(instance).state,
    host_id: () => call.graph.host(instance)?.instance,
    host_ip: () => hostIp(attempt, instance),
    runtime_properties: () =>
      new Properties(
        mapValues(attempt.current(instance).properties, (value) => () => value),
        save,
      ),
    // The shell's writes are stored at once, so it gives no arguments. Python gives what it has changed.
    update: () => async (set, unset) => {
      if (isJsonObject(set)) await save(set, Array.isArray(unset) ? unset.map(String) : []);
      return null;
    },
    refresh: () => () => null,
    relationships: () =>
      call.graph.links(instance).map(
        ({ relationship, target }) =>
          new Lazy({
            type: () => relationship.type,
            type_hierarchy: () => relationship.type_hierarchy,
            target: () => new Lazy(subjectOf(attempt, target)),
          }),
      ),
  });
}

function subjectOf(attempt: Attempt, instance: InstanceRecord): Lazy['members'] {
  return { node: () => nodeOf(attempt, instance), instance: () => instanceOf(attempt, instance) };
}

/** As in Python, a mapping at the end gives arguments by name. */
function withNames(names: string[], work: (given: JsonObject) => ReturnType<Method>): () => Method {
  return () =>
    (...args) => {
      const last = args.at(-1);
      const named = isJsonObject(last) && Object.keys(last).every((key) => names.includes(key)) ? last : undefined;
      const positional = named ? args.slice(0, -1) : args;
      if (positional.length > names.length) throw new Error(`too many arguments; expected ${names.join(', ')}`);
      return work({ ...Object.fromEntries(positional.map((value, index) => [names[index], value])), ...named });
    };
}

function resourcesOf(requester: Requester): Lazy['members'] {
  const { attempt, machine, places, cwd } = requester;
  const read = ({ resource_path: path }: JsonObject): Promise<Buffer> => {
    if (typeof path !== 'string') throw new Error("name a file in the blueprint's folder");
    return readResource(attempt, path);
  };
  const rendered = async (given: JsonObject): Promise<string> => {
    const variables = given.template_variables ?? {};
    if (!isJsonObject(variables)) throw new Error('template_variables must be a mapping');
    const { render } = await import('../template/render.js');
    return render(String(given.resource_path), (await read(given)).toString(), {
      ...variables,
      ctx: contextOf(requester),
    });
  };
  const download = async (given: JsonObject, content: Buffer | string): Promise<string> => {
    const file = given.target_path
      ? posix.resolve(cwd, concatText(given.target_path))
      : posix.join(places.cwd, randomBytes(4).toString('hex'), posix.basename(String(given.resource_path)));
    await machine.write(file, content);
    return file;
  };
  return {
    get_resource: withNames(['resource_path'], async (given) => (await read(given)).toString()),
    get_resource_and_render: withNames(['resource_path', 'template_variables'], rendered),
    download_resource: withNames(['resource_path', 'target_path'], async (given) => download(given, await read(given))),
    download_resource_and_render: withNames(['resource_path', 'target_path', 'template_variables'], async (given) =>
      download(given, await rendered(given)),
    ),
  };
}

function secondsOf(value: Json | undefined): number | undefined {
  if (value === undefined || value === null) return undefined;
  const seconds = Number(value);
  if (!(Number.isFinite(seconds) && seconds >= 0)) throw new Error('retry_after must be a number of seconds');
  return seconds;
}

/** Cloudify's `ctx`, for the command, the Python package, modules and templates alike. */
export function contextOf(requester: Requester): Lazy {
  const { attempt, log } = requester;
  const { call } = attempt;
  const { link, deployment } = call;
  const end = (side: 'source' | 'target') => (): Lazy => {
    if (!link) throw new Error(`only a relationship's operation has a ${side}`);
    return new Lazy(subjectOf(attempt, link[side]));
  };
  const logAt =
    (level: EventRecord['level']) =>
    (): Method =>
    (...words) => {
      log.add(level, words.map(concatText).join(' '));
      return null;
    };
  const declare = (kind: 'abort' | 'retry', { message, retry_after: after }: JsonObject): string => {
    const text = attempt.explanation(message ?? `the script asked to ${kind} the operation`);
    attempt.declare({ kind, message: text, after: secondsOf(after) });
    return text;
  };
  // The command fails too, which ends a script under `set -e`.
  const stopWith = (kind: 'abort' | 'retry'): (() => Method) =>
    withNames(['message', 'retry_after'], (given) => {
      throw new Error(declare(kind, given));
    });
  return new Lazy({
    ...subjectOf(attempt, call.instance),
    ...resourcesOf(requester),
    source: end('source'),
    target: end('target'),
    type: () => (link ? 'relationship-instance' : 'node-instance'),
    deployment: () => new Lazy({ id: () => deployment.deployment }),
    blueprint: () => new Lazy({ id: () => deployment.blueprint ?? deployment.deployment }),
    tenant_name: () => deployment.tenant,
    execution_id: () => call.executionId,
    workflow_id: () => call.workflow,
    task_id: () => `${call.executionId}-${call.key}`,
    task_name: () => call.spec.mapping,
    provider_context: () => ({}),
    inputs: () => attempt.inputs(),
    operation: () =>
      new Lazy({
        name: () => call.name,
        retry_number: () => call.attempt - 1,
        max_retries: () => call.retries,
        retry: withNames(['message', 'retry_after'], (given) => void declare('retry', given)),
      }),
    logger: () => new Lazy(mapValues(LEVELS, logAt)),
    send_event: logAt('info'),
    returns:
      () =>
      (value = null) =>
        void attempt.declare({ kind: 'returns', value }),
    abort_operation: stopWith('abort'),
    retry_operation: stopWith('retry'),
    // An exception that ended a Python script or a module. It outranks what was declared before it.
    raised:
      () =>
      (kind, message = '', after) => {
        const known = own({ abort: 'abort', retry: 'retry' } as const, String(kind)) ?? 'fail';
        return void attempt.save({
          declared: { kind: known, message: attempt.explanation(message), after: secondsOf(after) },
        });
      },
  });
}
