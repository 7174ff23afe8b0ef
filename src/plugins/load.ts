import { statSync } from 'node:fs';
import Module from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { addDriver } from '../drivers/list.js';
import { type DriverPlugin, toDefinition } from '../drivers/plugin.js';
import { addSource } from '../sources/list.js';
import { contained } from '../util/contained.js';
import { messageOf, refuseFile } from '../util/errors.js';
import { member } from '../util/json.js';
import { type SourcePlugin, toSource } from './source.js';

const LOAD_SECONDS = 30;
/** Under this key, a new thread finds the plug-ins that the main thread has loaded. */
const INHERITED = 'tidemark.plugins';

type Exports = Record<string, unknown>;
type Named = [module: string, folder: string];

const added = new WeakSet<object>();

/** Imports as a file in `folder` would. Node 20 has no other way that follows a package's `import` condition. */
function importFrom(folder: string, name: string): Promise<Exports> {
  const file = resolve(folder, 'plugins.cjs');
  const importer = new Module(file) as Module & { _compile(code: string, file: string): void };
  importer._compile('module.exports = (name) => import(name);', file);
  return importer.exports(name);
}

async function importPlugin(module: string, folder: string): Promise<Exports> {
  const path = resolve(folder, module);
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isFile()) return import(pathToFileURL(path).href);
  if (/^[./]/.test(module))
    throw new Error(found ? `${path} is a folder; name the file in it` : `there is no file ${path}`);
  const name = /^(?:@[^/]*\/)?[^/]*/.exec(module)?.[0];
  // The second finds what is installed beside Tidemark, as by `npm install --global`.
  for (const attempt of [() => importFrom(folder, module), () => import(module)]) {
    try {
      return await attempt();
    } catch (error) {
      if (!messageOf(error).startsWith(`Cannot find package '${name}'`)) throw error;
    }
  }
  throw new Error(`there is no such file or package in ${folder}, nor beside Tidemark`);
}

/** A CommonJS module's exports are the keys of its default export. */
function definitionsIn(exports: Exports): [string, object][] {
  const inner = typeof exports.default === 'object' ? Object.entries(exports.default ?? {}) : [];
  return [...Object.entries(exports), ...inner].filter((entry): entry is [string, object] =>
    ['driver', 'source'].includes(member(entry[1], 'kind') as string),
  );
}

async function load(module: string, folder: string): Promise<void> {
  const definitions = definitionsIn(await contained(LOAD_SECONDS, undefined, () => importPlugin(module, folder)));
  if (definitions.length === 0) throw new Error('it exports nothing made by defineDriver or defineSource');
  for (const [name, definition] of definitions) {
    if (added.has(definition)) continue;
    try {
      if (member(definition, 'kind') === 'source') addSource(toSource(definition as SourcePlugin));
      else addDriver(toDefinition(definition as DriverPlugin));
    } catch (error) {
      throw new Error(`its export "${name}": ${messageOf(error)}`);
    }
    added.add(definition);
  }
}

/**
 * Adds the drivers and sources that these files or packages export, for the rest of the process. They run with its
 * rights, so the names must come from the operator.
 * @param folder Where files and packages are looked for.
 */
export async function loadPlugins(modules: readonly string[], folder = '.'): Promise<void> {
  for (const module of modules) {
    const named: Named = [module, resolve(folder)];
    await load(...named).catch((error: unknown) => {
      refuseFile(module, `the plug-in cannot be loaded: ${messageOf(error)}`);
    });
    setEnvironmentData(INHERITED, [...inherited(), named]);
  }
}

function inherited(): Named[] {
  return (getEnvironmentData(INHERITED) as Named[] | undefined) ?? [];
}

/** @internal For a thread, which has lists of its own. */
export async function loadInheritedPlugins(): Promise<void> {
  for (const [module, folder] of inherited()) await loadPlugins([module], folder);
}
