import { readdirSync, readFileSync, realpathSync, type Stats, statSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { readTextFile } from '../../readers/decode.js';
import { InvalidInputError, type Problem, refuseFile } from '../../util/errors.js';
import { listNames, quote } from '../../util/text.js';
import { fail, textOf } from './settings.js';
import { readStatements } from './statements.js';
import { MOST_DEPTH, type Token, tokenise } from './tokens.js';
import { Block, type Place, type Reading, Scope, type Setting, Unknown, type Value, type Variables } from './values.js';

export const SERVICE_SUFFIX = '-service.groovy';
const MOST_FILE_BYTES = 2 ** 20;
const MOST_FILES = 100;
const MOST_CHAIN = 16;
const MOST_BUILT = 10_000_000;

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function filesEndingIn(folder: string, suffix: string): string[] {
  try {
    return readdirSync(folder)
      .filter((name) => name.endsWith(suffix) && !name.startsWith('.'))
      .sort()
      .map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** A folder stands for the one recipe in it. */
export function serviceFileAt(path: string): string {
  if (!statOf(path)?.isDirectory()) return path;
  const found = filesEndingIn(path, SERVICE_SUFFIX);
  if (found.length > 1) refuseFile(path, `this folder has several recipes: ${listNames(found)}`);
  return found[0] ?? refuseFile(path, `this folder has no *${SERVICE_SUFFIX}`);
}

/** Old recipes have comments in many code pages. Such bytes are refused only in a value that is used. */
function readSource(file: string): string {
  try {
    return readTextFile(file, MOST_FILE_BYTES);
  } catch (error) {
    if (error instanceof InvalidInputError && error.problems[0]?.line !== undefined) return readFileSync(file, 'utf8');
    throw error;
  }
}

function beside(file: string, path: string): string {
  const portable = path.replaceAll('\\', '/');
  return isAbsolute(portable) ? portable : join(dirname(file), portable);
}

function propertyFilesOf(file: string): string[] {
  const stem = file.replace(/\.groovy$/i, '');
  return [`${stem}.properties`, `${stem}.overrides`].filter((path) => statOf(path)?.isFile());
}

/** Reads one recipe's files: its properties, and what it extends and loads. */
export class RecipeFiles implements Reading {
  assumes: Place | undefined;
  readonly assumedBranches: Place[] = [];
  readonly warnings: Problem[] = [];
  private readonly open: string[] = [];
  private filesRead = 0;
  private built = 0;
  private depth = 0;

  /** Its `service` blocks, from the furthest parent down to its own. */
  services(file: string): Block[] {
    const applications = filesEndingIn(join(dirname(file), '..'), '-application.groovy');
    if (applications.length > 1) {
      const message = `no application's properties are read, since there are several: ${listNames(applications)}`;
      this.warnings.push({ file, message });
    }
    return this.chain(file, this.properties(applications.length === 1 ? applications.flatMap(propertyFilesOf) : []));
  }

  spend(amount: number, at: Place): void {
    this.built += amount;
    if (this.built > MOST_BUILT)
      fail(at, `the recipe's expressions build more than the limit of ${MOST_BUILT} characters and items`);
  }

  block(kind: string, body: Token[], scope: Scope, at: Place): Block {
    if (++this.depth > MOST_DEPTH) fail(at, `blocks are nested deeper than the limit of ${MOST_DEPTH} levels`);
    const block = new Block(kind, at);
    try {
      readStatements(body, scope.nested(), block);
    } finally {
      this.depth--;
    }
    return block;
  }

  /** A file that cannot be loaded matters only if a scaling value comes from it. */
  load(path: string, scope: Scope, at: Place): Value {
    const file = beside(at.file, path);
    if (!statOf(file)?.isFile()) return new Unknown(`there is no file ${quote(path)} to load`, at);
    try {
      return this.within(file, at, () => this.script(file, new Map(scope.script.globals), 'script'));
    } catch (error) {
      if (error instanceof InvalidInputError) return new Unknown(error.message, at);
      throw error;
    }
  }

  private chain(file: string, inherited: Variables): Block[] {
    const globals = new Map([...this.properties(propertyFilesOf(file)), ...inherited]);
    const service = this.script(file, globals, 'script');
    if (!(service instanceof Block) || service.kind !== 'service') {
      const hint =
        service instanceof Unknown && service.cause.includes('"application"')
          ? `; give one of the application's *${SERVICE_SUFFIX} files`
          : '';
      refuseFile(file, `it does not end with a "service { ... }" block${hint}`);
    }
    const [extend, again] = service.settings.filter(({ key }) => key === 'extend');
    if (!extend) return [service];
    if (again) fail(again, 'a service can extend only one other');
    const parent = serviceFileAt(this.findParent(extend));
    if (this.open.length === 0) this.open.push(realpathSync(file));
    return [...this.within(parent, extend.at, () => this.chain(parent, globals)), service];
  }

  /** Cloudify also looked a bare name up in the recipes that it came with. */
  private findParent(extend: Setting): string {
    const path = textOf(extend);
    const { file } = extend.at;
    const direct = beside(file, path);
    const found = statOf(direct);
    if (found?.isFile() || found?.isDirectory()) return direct;
    for (let folder = resolve(file); /^\w[\w./-]*$/.test(path) && folder !== dirname(folder); ) {
      folder = dirname(folder);
      const stock = join(folder, 'services', path);
      if (filesEndingIn(stock, SERVICE_SUFFIX).length === 0) continue;
      const shown = beside(file, relative(dirname(file), stock));
      this.warnings.push({ ...extend.at, key: 'extend', message: `there is no ${direct}, so ${shown} is taken` });
      return shown;
    }
    return fail(extend, `there is no recipe at ${direct}`);
  }

  private within<T>(file: string, from: Place, read: () => T): T {
    const real = realpathSync(file);
    if (this.open.includes(real)) fail(from, `${file} extends or loads itself`);
    if (this.open.length >= MOST_CHAIN)
      fail(from, `files extend or load each other deeper than the limit of ${MOST_CHAIN}`);
    this.open.push(real);
    try {
      return read();
    } finally {
      this.open.pop();
    }
  }

  /** Each file is read alone, and a later one wins. */
  private properties(files: string[]): Variables {
    return new Map(
      files.flatMap((file) => {
        const variables: Variables = new Map();
        this.script(file, variables, 'properties');
        return [...variables];
      }),
    );
  }

  private script(file: string, globals: Variables, kind: 'script' | 'properties'): Value {
    if (++this.filesRead > MOST_FILES) refuseFile(file, `the recipe reads more than the limit of ${MOST_FILES} files`);
    const scope = new Scope({ file, reading: this, globals, volatile: new Map() });
    return readStatements(tokenise(readSource(file), file), scope, kind);
  }
}
