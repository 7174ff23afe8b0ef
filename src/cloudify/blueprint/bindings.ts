import { statSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import * as z from 'zod';
import type { Implementation, ModuleRef } from '../../model/blueprint-spec.js';
import { LIMITS } from '../../model/limits.js';
import { httpUrl, mapping, plainText } from '../../model/schema-parts.js';
import { readTextFile } from '../../readers/decode.js';
import { validate } from '../../readers/validate.js';
import { type Located, readYaml } from '../../readers/yaml.js';
import { mapValues } from '../../util/collections.js';
import type { KeyPath } from '../../util/errors.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import { matchesWildcards, quote } from '../../util/text.js';
import { executor, json } from './dsl.js';
import { type FileRef, Folder } from './folder.js';
import { Report } from './report.js';

export const BINDINGS_FILE = 'tidemark-bindings.yaml';

const file = plainText.min(1);

const standIn = mapping({
  script: file.optional(),
  webhook: httpUrl.optional(),
  headers: z.record(z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, 'is not a valid header name'), json).optional(),
  secret: json.optional(),
  module: file.optional(),
  export: z.string().optional(),
  inputs: z.record(z.string(), json).default({}),
  executor: executor.optional(),
}).superRefine((given, context) => {
  if ([given.script, given.webhook, given.module].filter(Boolean).length !== 1)
    context.addIssue('needs one of "script", "webhook" and "module"');
  else if (!given.webhook && (given.headers || given.secret))
    context.addIssue('"headers" and "secret" go with "webhook"');
  else if (!given.module && given.export) context.addIssue('"export" goes with "module"');
});

const operation = z.preprocess(
  (value) => (value === 'skip' ? null : (value ?? '')),
  z.union([z.null(), standIn], { error: 'must be "skip", or a mapping with "script", "webhook" or "module"' }),
);

const workflow = z.preprocess(
  (value) => (isJsonObject(value) ? value : { module: value }),
  mapping({ module: file, export: z.string().default('default') }),
);

const schema = mapping({
  operations: z.record(z.string(), operation).nullish(),
  types: z.record(z.string(), z.object({ derived_from: z.string().optional() }).catchall(operation)).nullish(),
  workflows: z.record(z.string(), workflow).nullish(),
  imports: z.record(z.string(), file).nullish(),
});

export interface OperationBinding {
  /** Null is `skip`. */
  implementation: Implementation | null;
  /** Defaults, under the operation's own. */
  inputs: JsonObject;
  executor?: z.output<typeof executor>;
}

export interface TypeBinding {
  derived_from?: string;
  operations: Record<string, OperationBinding>;
  /** Refuses the bindings file, at a key of this entry. */
  fail(key: string, message: string): never;
}

type Table<T> = [pattern: string, value: T][];

export interface Bindings {
  operations: Table<OperationBinding>;
  types: Table<TypeBinding>;
  workflows: Table<ModuleRef>;
  imports: Table<FileRef>;
}

export function bound<T>(table: Table<T>, name: string): T | undefined {
  return table.find(([pattern]) => matchesWildcards(pattern.split('*'), name))?.[1];
}

/** Whole names come first, and then the patterns that spell out most. */
function tableOf<Given, T>(
  given: Record<string, Given> | null | undefined,
  read: (value: Given, key: string) => T,
): Table<T> {
  const rank = (pattern: string): number => (pattern.includes('*') ? pattern.replaceAll('*', '').length : 2 ** 30);
  return Object.entries(given ?? {})
    .sort(([a], [b]) => rank(b) - rank(a))
    .map(([key, value]) => [key, read(value, key)]);
}

function readFile(input: Located, locate: (path: string) => FileRef | string): Bindings {
  const given = validate(schema, input);
  const report = new Report(input);
  const find = (path: string, at: KeyPath): FileRef => {
    const found = locate(path);
    return typeof found === 'string' ? report.fail(at, `${quote(path)} ${found}`) : found;
  };
  const reference = (path: string, at: KeyPath): string => {
    const found = find(path, at);
    return found.folder.reference(found.path);
  };
  const implementation = (to: z.output<typeof standIn>, at: KeyPath): Implementation => {
    if (to.script) return { kind: 'script', path: reference(to.script, at) };
    if (to.module) return { kind: 'module', path: reference(to.module, at), export: to.export ?? 'default' };
    return { kind: 'webhook', url: String(to.webhook), headers: to.headers ?? {}, secret: to.secret };
  };
  const binding = (to: z.output<typeof operation>, at: KeyPath): OperationBinding => ({
    implementation: to && implementation(to, at),
    inputs: to?.inputs ?? {},
    executor: to?.executor,
  });
  return {
    operations: tableOf(given.operations, (to, key) => binding(to, ['operations', key])),
    types: tableOf(given.types, ({ derived_from, ...operations }, type) => ({
      derived_from,
      operations: mapValues(operations, (to, key) => binding(to, ['types', type, key])),
      fail: (key, message) => report.fail(['types', type, key], message),
    })),
    workflows: tableOf(given.workflows, (to, key) => ({
      kind: 'module',
      path: reference(to.module, ['workflows', key]),
      export: to.export,
    })),
    imports: tableOf(given.imports, (path, key) => find(path, ['imports', key])),
  };
}

function readOwn(folder: Folder): Bindings {
  return readFile(readYaml(folder.read(BINDINGS_FILE), folder.name(BINDINGS_FILE)), (path) => {
    const found = folder.look(path);
    if (found === 'file') return { folder, path };
    return `is ${found === 'absent' ? 'not in' : 'outside'} the blueprint's folder`;
  });
}

function readServers(bindingsFile: string): Bindings {
  return readFile(readYaml(readTextFile(bindingsFile, LIMITS.documentBytes), bindingsFile), (path) => {
    const full = resolve(dirname(bindingsFile), path);
    if (!statSync(full, { throwIfNoEntry: false })?.isFile()) return 'is not a file';
    return { folder: new Folder(dirname(full), dirname(full), true), path: basename(full) };
  });
}

/** The blueprint's own bindings, and then the server's. */
export function readBindings(folder: Folder, serverFile: string | undefined): Bindings {
  const files = [
    ...(folder.look(BINDINGS_FILE) === 'absent' ? [] : [readOwn(folder)]),
    ...(serverFile === undefined ? [] : [readServers(serverFile)]),
  ];
  return {
    operations: files.flatMap(({ operations }) => operations),
    types: files.flatMap(({ types }) => types),
    workflows: files.flatMap(({ workflows }) => workflows),
    imports: files.flatMap(({ imports }) => imports),
  };
}
