import { posix } from 'node:path';
import * as z from 'zod';
import type { Implementation, ModuleRef, OperationSpec, Operations } from '../../model/blueprint-spec.js';
import { isHttpUrl } from '../../model/schema-parts.js';
import type { KeyPath } from '../../util/errors.js';
import type { Json, JsonObject } from '../../util/json.js';
import { own, quote, suggestion } from '../../util/text.js';
import { bound, type OperationBinding } from './bindings.js';
import { awaitsInput } from './calls.js';
import type { Scope } from './functions.js';
import type { Source } from './imports.js';
import { placeAll } from './properties.js';
import { checked, numeric, type Stage } from './stage.js';
import { AGENT_PLUGINS } from './standard.js';
import type { Operation, OperationTable } from './templates.js';

const UNBOUND = { kind: 'unbound' } as const;
const SCRIPT_TASK = 'script.script_runner.tasks.run';
const FILE_NAME = /[\\/]|\.(sh|bash|py|ps1|bat|cmd|rb|pl|[mc]?js)$/i;
const OF_INSTALL =
  /^cloudify\.interfaces\.((relationship_)?lifecycle\.((pre|post)?(create|configure|start|stop|delete)|establish|unlink)$|(monitoring|monitoring_agent|host)\.|validation\.(create|delete)$)/;

const retrySchema = z.object({
  max_retries: numeric(z.int().min(-1)).optional(),
  retry_interval: numeric(z.number().min(0)).optional(),
});

/** Paths are relative to the main file. Gives the path within the folder, of a file that is there. */
function findFile({ main }: Source, path: string): string | undefined {
  if (/^(\/|file:)/i.test(path)) return undefined;
  const places = [posix.join(posix.dirname(main.path), path), posix.normalize(path)];
  return places.find((place) => main.folder.look(place) === 'file');
}

function pluginOf({ sections }: Source, mapping: string): string | undefined {
  const parts = mapping.split('.', 8);
  return parts
    .map((_, index) => parts.slice(0, index + 1).join('.'))
    .findLast((name) => name !== mapping && own(sections.plugins, name));
}

/** The JavaScript that a mapping names: a file, or `plugin.some.module.function`. */
export function findModule(source: Source, mapping: string): ModuleRef | undefined {
  const direct = /\.[mc]?js$/.test(mapping) ? findFile(source, mapping) : undefined;
  if (direct)
    return source.main.folder.read(direct).startsWith('#!')
      ? undefined
      : { kind: 'module', path: direct, export: 'default' };
  const plugin = pluginOf(source, mapping);
  const declaredIn = plugin === undefined ? undefined : source.fileOf('plugins', plugin);
  if (plugin === undefined || !declaredIn) return undefined;
  const parts = mapping.slice(plugin.length + 1).split('.');
  const name = parts.pop() as string;
  const home = own(source.sections.plugins, plugin)?.source ?? plugin;
  const [top, beside] = [posix.dirname(source.main.path), posix.dirname(declaredIn.path)];
  const places = [
    { folder: source.main.folder, path: posix.join(top, 'plugins', home) },
    { folder: source.main.folder, path: posix.join(top, home) },
    { folder: declaredIn.folder, path: posix.join(beside, home) },
    { folder: declaredIn.folder, path: beside },
  ];
  const found = places
    .flatMap(({ folder, path }) =>
      ['mjs', 'js', 'cjs'].map((ending) => ({ folder, path: `${posix.join(path, ...parts)}.${ending}` })),
    )
    .find(({ folder, path }) => folder.look(path) === 'file');
  return found && { kind: 'module', path: found.folder.reference(found.path), export: name };
}

/** A mapping that is neither a file nor a plugin's is a mistake, unless a skipped import may have declared the plugin. */
export function checkPlugin({ source, report }: Stage, mapping: string, path: KeyPath): void {
  if (source.skipped.size > 0 || pluginOf(source, mapping) !== undefined || FILE_NAME.test(mapping)) return;
  const hint = suggestion(mapping.split('.')[0] as string, Object.keys(source.sections.plugins));
  report.error(
    path,
    `${quote(mapping)} is not a file in the blueprint's folder, and does not start with a plugin's name${hint}`,
  );
}

/** Decides what each operation runs. */
export class OperationBuilder {
  private readonly scripts = new Map<string, string | undefined>();
  private readonly modules = new Map<string, ModuleRef | undefined>();

  constructor(private readonly stage: Stage) {}

  buildAll(table: OperationTable, scope: Scope): Operations {
    return Object.fromEntries(
      [...table].map(([name, operation]) => [name, operation && this.build(name, operation, scope)]),
    );
  }

  private build(name: string, operation: Operation, scope: Scope): OperationSpec | null {
    const { source, resolver, report, gaps } = this.stage;
    const { mapping, path } = operation;
    if (mapping.includes('\n')) report.fail(path, 'a script cannot be written inline; put it in a file, and name that');
    const inputs = resolver.each(operation.inputs, scope);
    const binding = operation.binding ?? this.bindingOf(mapping);
    if (binding ? !binding.implementation : this.installsAgent(mapping)) return null;
    const implementation = binding?.implementation
      ? this.withFunctions(binding.implementation, path, scope)
      : this.implement(mapping, inputs, path);
    if (implementation.kind === 'unbound' && !this.isScript(mapping)) {
      checkPlugin(this.stage, mapping, path);
      gaps.note(OF_INSTALL.test(name) ? 'operation' : 'other_operation', mapping, path);
    }
    const plugin = pluginOf(source, mapping);
    // An absent plugin's operation most often makes the host, so it cannot run there.
    const ofPlugin = plugin === undefined ? undefined : own(source.sections.plugins, plugin)?.executor;
    const isAbsent = plugin === undefined && (operation.binding !== undefined || !this.isScript(mapping));
    const executor =
      binding?.executor ?? operation.executor ?? ofPlugin ?? (isAbsent ? 'central_deployment_agent' : 'host_agent');
    const settings = Object.entries({ max_retries: operation.max_retries, retry_interval: operation.retry_interval });
    const given = Object.fromEntries(settings.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]])));
    const retry = checked(retrySchema, resolver.resolve(given, path, scope), (inner) => [...path, ...inner], report);
    return {
      mapping,
      implementation,
      inputs: { ...resolver.each(placeAll(binding?.inputs ?? {}, path), scope), ...inputs },
      executor: executor === 'central_deployment_agent' ? 'central' : 'host',
      ...(retry?.max_retries !== undefined && { retries: retry.max_retries }),
      ...(retry?.retry_interval !== undefined && { retry_interval: retry.retry_interval }),
    };
  }

  /** A binding whose pattern starts with `*` applies only to a mapping that is no script, module or built-in task. */
  private bindingOf(mapping: string): OperationBinding | undefined {
    const { operations } = this.stage.source.bindings;
    const runs =
      this.isScript(mapping) || this.installsAgent(mapping) || builtInTask(mapping) || this.moduleOf(mapping);
    return bound(runs ? operations.filter(([pattern]) => !pattern.startsWith('*')) : operations, mapping);
  }

  private withFunctions(implementation: Implementation, path: KeyPath, scope: Scope): Implementation {
    if (implementation.kind !== 'webhook') return implementation;
    const { resolver } = this.stage;
    const { url, headers, secret } = implementation;
    return {
      kind: 'webhook',
      url,
      headers: resolver.each(placeAll(headers, path), scope),
      ...(secret !== undefined && { secret: resolver.resolve(secret, path, scope) }),
    };
  }

  private installsAgent(mapping: string): boolean {
    return AGENT_PLUGINS.test(mapping) && !this.isScript(mapping) && !this.moduleOf(mapping);
  }

  private isScript(mapping: string): boolean {
    return mapping === SCRIPT_TASK || FILE_NAME.test(mapping) || this.fileOf(mapping) !== undefined;
  }

  private implement(mapping: string, inputs: JsonObject, path: KeyPath): Implementation {
    if (mapping === SCRIPT_TASK) {
      const script = inputs.script_path;
      delete inputs.script_path;
      return this.script(script, path);
    }
    const module = this.moduleOf(mapping);
    if (module) return module;
    if (this.isScript(mapping)) return this.script(mapping, path);
    const task = builtInTask(mapping);
    if (task?.task !== 'run_script') return task ?? UNBOUND;
    const script = this.script(inputs.script_path, path);
    if (script.kind !== 'script') return UNBOUND;
    inputs.script_path = script.path;
    return task;
  }

  private script(given: Json | undefined, path: KeyPath): Implementation {
    const { source, report, gaps } = this.stage;
    if (typeof given !== 'string') {
      if (!awaitsInput(given))
        report.error(path, 'needs the input "script_path", as text that is known when the deployment is created');
      return { kind: 'script', path: '' };
    }
    const found = isHttpUrl(given) ? given : this.fileOf(given);
    if (found !== undefined) return { kind: 'script', path: found };
    gaps.note('script', given, path);
    // The model never holds a path that leads out of the folder.
    return source.main.folder.look(given) === 'outside' ? UNBOUND : { kind: 'script', path: posix.normalize(given) };
  }

  private fileOf(path: string): string | undefined {
    if (!this.scripts.has(path)) this.scripts.set(path, findFile(this.stage.source, path));
    return this.scripts.get(path);
  }

  private moduleOf(mapping: string): ModuleRef | undefined {
    if (!this.modules.has(mapping)) this.modules.set(mapping, findModule(this.stage.source, mapping));
    return this.modules.get(mapping);
  }
}

function builtInTask(mapping: string): { kind: 'diamond' | 'fabric'; task: string } | undefined {
  const task = mapping.slice(mapping.lastIndexOf('.') + 1);
  if (mapping.startsWith('diamond.')) return { kind: 'diamond', task };
  return mapping.startsWith('fabric.') && /^run_(script|commands)$/.test(task) ? { kind: 'fabric', task } : undefined;
}
