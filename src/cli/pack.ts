import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, posix, relative, resolve, sep } from 'node:path';
import { dump } from 'js-yaml';
import { BINDINGS_FILE, readBindings } from '../cloudify/blueprint/bindings.js';
import { Folder } from '../cloudify/blueprint/folder.js';
import { digestOf, readArchive, writeArchive } from '../cloudify/library/archive.js';
import { type Files, FileTree, withoutTopFolder } from '../cloudify/library/file-tree.js';
import { toName } from '../import/writing.js';
import { LIMITS } from '../model/limits.js';
import { decodeText, readTextFile, tooLarge } from '../readers/decode.js';
import { readYaml } from '../readers/yaml.js';
import { mapValues } from '../util/collections.js';
import { type Problem, refuseFile } from '../util/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../util/json.js';
import { ARCHIVE_SUFFIX, DEFAULT_MAIN_FILE, LOCAL_DATA_DIR, type PackOptions } from './blueprint-options.js';

export interface Packed {
  archive: Buffer;
  mainFile: string;
  digest: string;
  /** The folder as the user wrote it, for messages. */
  label: string;
  /** After its folder or archive. */
  name: string;
  warnings: Problem[];
}

const LEFT_OUT = ['.git', 'node_modules', '__pycache__', '.tidemark', LOCAL_DATA_DIR];
/** Where files that `--bindings` names go, if they are not the blueprint's own. */
const BOUND_FOLDER = 'tidemark-bound';

/** A Python environment, or a data folder of Tidemark's, which holds keys. */
function isForeign(folder: string): boolean {
  const has = (name: string): boolean => existsSync(join(folder, name));
  return has('pyvenv.cfg') || (has('lock') && has('id'));
}

function readFolder(folder: string, mainFile: string, warnings: Problem[]): Files {
  const tree = new FileTree();
  const root = realpathSync(folder);
  const add = (path: string, full: string): void => {
    const { size, mode } = statSync(full);
    tree.addFile(path, size, mode).bytes = readFileSync(full);
  };
  const visit = (within: string): void => {
    for (const entry of readdirSync(join(root, within), { withFileTypes: true })) {
      const path = posix.join(within, entry.name);
      const full = join(root, path);
      if (LEFT_OUT.includes(entry.name) || (entry.isDirectory() && isForeign(full))) continue;
      if (entry.isDirectory()) {
        tree.addFolder(path);
        visit(path);
      } else if (entry.isFile() || path === mainFile) add(path, full);
      else if (entry.isSymbolicLink() && existsSync(full)) {
        const target = relative(root, realpathSync(full));
        if (target.split(sep)[0] !== '..' && !isAbsolute(target)) tree.addLink(path, target.replaceAll(sep, '/'), '.');
        else
          warnings.push({
            file: join(folder, path),
            message: "this link leads outside the blueprint's folder, and is left out",
          });
      }
    }
  };
  visit('');
  return tree.finish();
}

/** Puts the file's bindings beneath the blueprint's own, and packs the files that they name. */
function addBindings(files: Files, folder: string, file: string): void {
  const given = readYaml(readTextFile(file, LIMITS.documentBytes), file).value as Record<string, JsonObject | null>;
  // Checked as it stands, so that a fault is reported with its own line.
  readBindings(new Folder(folder, folder), file);
  const carry = (path: Json): Json => {
    if (typeof path !== 'string') return path;
    const full = resolve(dirname(file), path);
    const inside = relative(folder, full).replaceAll(sep, '/');
    if (files.has(inside)) return inside;
    const parts = relative(dirname(file), full).split(sep);
    const packed = posix.join(BOUND_FOLDER, ...parts.map((part) => (part === '..' ? '_' : part)));
    files.set(packed, { bytes: readFileSync(full), executable: (statSync(full).mode & 0o100) !== 0 });
    return packed;
  };
  const each = (table: Json, change: (value: Json, key: string) => Json): Json =>
    isJsonObject(table) ? mapValues(table, change) : table;
  const standIn = (to: Json): Json =>
    each(to, (value, key) => (key === 'script' || key === 'module' ? carry(value) : value));
  const sections = {
    operations: standIn,
    types: (type: Json) => each(type, standIn),
    workflows: (to: Json) => standIn(carry(to)),
    imports: carry,
  };

  const ownFile = files.get(BINDINGS_FILE);
  const own = (ownFile ? readYaml(decodeText(ownFile.bytes, BINDINGS_FILE), BINDINGS_FILE).value : {}) as typeof given;
  const merged = mapValues(sections, (change, section) => ({
    ...mapValues(given[section] ?? {}, change),
    ...own[section],
  }));
  files.set(BINDINGS_FILE, { bytes: Buffer.from(dump(merged, { lineWidth: -1 })), executable: false });
}

/** @param path A blueprint's main file, its folder, or an archive of it. */
export async function packBlueprint(
  path: string,
  { main = DEFAULT_MAIN_FILE, bindings }: PackOptions,
): Promise<Packed> {
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found)
    refuseFile(path, path === '-' ? 'a blueprint needs its folder, so it cannot be piped in' : 'there is no such file');
  const isArchive = found.isFile() && ARCHIVE_SUFFIX.test(path);
  if (isArchive && found.size > LIMITS.archiveBytes) throw tooLarge(path, LIMITS.archiveBytes);
  const [label, mainFile] =
    isArchive || found.isDirectory() ? [path, posix.normalize(main)] : [dirname(path), basename(path)];
  const warnings: Problem[] = [];
  const files = isArchive
    ? withoutTopFolder(await readArchive(readFileSync(path)))
    : readFolder(label, mainFile, warnings);
  if (!files.has(mainFile)) refuseFile(path, `it has no ${mainFile}; name the main file with --main`);
  if (bindings !== undefined) addBindings(files, label, bindings);
  const name = toName(basename(resolve(label)).replace(ARCHIVE_SUFFIX, ''), 'blueprint');
  const archive = await writeArchive(files, name);
  return { archive, mainFile, digest: digestOf(files, mainFile), label, name, warnings };
}
