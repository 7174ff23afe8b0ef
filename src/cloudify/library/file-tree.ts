import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { LIMITS } from '../../model/limits.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';

interface FileContent {
  bytes: Buffer;
  executable: boolean;
}

/** By plain relative path. There are no links, so nothing in it can lead elsewhere. */
export type Files = Map<string, FileContent>;

const MOST_PATH_BYTES = 768;
const MOST_NAME_BYTES = 255;
const MOST_LINK_HOPS = 16;

export function badArchive(cause: string): TidemarkError {
  return new TidemarkError('bad_parameters_error', `the archive is refused: ${cause}`);
}

export function tooMuch(what: 'bytes' | 'files'): TidemarkError {
  const limit =
    what === 'bytes' ? `${LIMITS.archiveBytes / 2 ** 20} MiB, unpacked` : `${LIMITS.archiveFiles} files and folders`;
  return new TidemarkError('payload_too_large_error', `the blueprint passes the limit of ${limit}`);
}

function plainPath(given: string): string {
  const parts = given.split('/').filter((part) => part !== '' && part !== '.');
  if (/^(?:[/\\]|[a-z]:[/\\])/i.test(given) || given.split(/[/\\]/).includes('..'))
    throw badArchive(`${quote(given)} leads outside its folder`);
  if (given.includes('\0')) throw badArchive(`${quote(given)} holds a NUL character`);
  if (Buffer.byteLength(given) > MOST_PATH_BYTES || parts.some((part) => Buffer.byteLength(part) > MOST_NAME_BYTES))
    throw badArchive(`${quote(given)} is too long a name`);
  return parts.join('/');
}

/** Gathers an archive's entries within the limits. A link becomes a copy of what it points to. */
export class FileTree {
  private readonly files: Files = new Map();
  private readonly links = new Map<string, string>();
  /** Each folder's entries, by full path. The root is `.`. */
  private readonly folders = new Map<string, Set<string>>([['.', new Set()]]);
  private entries = 0;
  private bytes = 0;

  addFolder(path: string): void {
    const plain = plainPath(path) || '.';
    if (this.folders.has(plain)) this.count(0);
    else this.makeFolder(plain);
  }

  /** Counts its size before it is read. The caller fills in `bytes`. */
  addFile(path: string, size: number, mode: number): FileContent {
    const file = { bytes: Buffer.alloc(0), executable: (mode & 0o100) !== 0 };
    this.files.set(this.place(plainPath(path), size), file);
    return file;
  }

  /** @param from The folder that `target` is relative to. */
  addLink(path: string, target: string, from: string): void {
    const joined = posix.join(from, target).replace(/\/$/, '');
    if (posix.isAbsolute(target) || joined.split('/')[0] === '..' || joined.length > MOST_PATH_BYTES)
      throw badArchive(`the link ${quote(path)} leads outside its folder`);
    this.links.set(this.place(plainPath(path), 0), joined);
  }

  finish(): Files {
    const all = new Map(this.files);
    const copy = (to: string, from: string, within: string[]): void => {
      const source = this.follow(from);
      const file = this.files.get(source);
      this.count(file?.bytes.length ?? 0);
      if (file) all.set(plainPath(to), file);
      else if (within.includes(source)) throw badArchive(`the link ${quote(to)} goes round in a circle`);
      // A link to nothing is left out, like any absent file.
      else
        for (const child of this.folders.get(source) ?? [])
          copy(plainPath(`${to}/${posix.basename(child)}`), child, [...within, source]);
    };
    for (const link of this.links.keys()) copy(link, link, []);
    return all;
  }

  private follow(path: string, hops = 0): string {
    if (hops > MOST_LINK_HOPS) throw badArchive(`the link ${quote(path)} goes round in a circle`);
    for (let end = path.indexOf('/'); ; end = path.indexOf('/', end + 1)) {
      const target = this.links.get(end < 0 ? path : path.slice(0, end));
      if (target !== undefined) return this.follow(posix.join(target, end < 0 ? '' : path.slice(end)), hops + 1);
      if (end < 0) return path;
    }
  }

  private count(size: number): void {
    this.bytes += size;
    if (this.bytes > LIMITS.archiveBytes) throw tooMuch('bytes');
    if (++this.entries > LIMITS.archiveFiles) throw tooMuch('files');
  }

  private makeFolder(path: string): Set<string> {
    if (this.files.has(path) || this.links.has(path))
      throw badArchive(`${quote(path)} is both a folder and a file or link`);
    const entries = new Set<string>();
    this.folders.set(this.place(path, 0), entries);
    return entries;
  }

  /** As in tar, a later entry replaces an earlier one of the same name. */
  private place(path: string, size: number): string {
    if (this.folders.has(path || '.')) throw badArchive(`${quote(path)} is both a folder and a file or link`);
    this.count(size);
    const parent = posix.dirname(path);
    (this.folders.get(parent) ?? this.makeFolder(parent)).add(path);
    this.files.delete(path);
    this.links.delete(path);
    return path;
  }
}

/** Without the one folder that holds everything, where there is one. macOS adds entries of its own beside it. */
export function withoutTopFolder(files: Files): Files {
  const kept = [...files].filter(([path]) => !/^(?:__MACOSX\/|\._|\.DS_Store$)/.test(path));
  const [top, another] = new Set(kept.map(([path]) => path.slice(0, path.indexOf('/') + 1)));
  return new Map(top && another === undefined ? kept.map(([path, file]) => [path.slice(top.length), file]) : kept);
}

export async function writeFiles(files: Files, folder: string): Promise<void> {
  for (const [path, { bytes, executable }] of files) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), bytes, { mode: executable ? 0o755 : 0o644 });
  }
}
