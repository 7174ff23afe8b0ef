import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import { LIMITS } from '../../model/limits.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { badArchive, type Files, FileTree, tooMuch } from './file-tree.js';

const BLOCK = 512;
/** A tar's headers and padding come on top of its files. */
const MOST_TAR_BYTES = LIMITS.archiveBytes + LIMITS.archiveFiles * 4 * BLOCK;
const UNIX = { typeMask: 0o170000, file: 0o100000, link: 0o120000, folder: 0o040000 };

function formatOf(bytes: Buffer): 'gzip' | 'bzip2' | 'zip' | 'tar' {
  const start = bytes.toString('latin1', 0, 4);
  if (start.startsWith('\x1f\x8b')) return 'gzip';
  if (/^BZh\d/.test(start)) return 'bzip2';
  return start === 'PK\x03\x04' || start === 'PK\x05\x06' ? 'zip' : 'tar';
}

/** Node has no bzip2 of its own. */
async function bunzip(bytes: Buffer): Promise<Buffer> {
  const running = promisify(execFile)('bzip2', ['-dc'], { encoding: 'buffer', maxBuffer: MOST_TAR_BYTES });
  running.child.stdin?.on('error', () => undefined).end(bytes);
  try {
    return (await running).stdout;
  } catch (error) {
    const { code } = error as { code?: unknown };
    if (code === 'ENOENT')
      throw badArchive('a tar.bz2 needs the bzip2 command, which the server lacks; send a tar.gz or zip');
    throw typeof code === 'number' ? new Error('its bzip2 data is damaged') : error;
  }
}

async function readTar(bytes: Buffer, tree: FileTree): Promise<void> {
  // The parser would decompress a second layer by itself, past the limit.
  if (formatOf(bytes) !== 'tar') throw new Error('it is compressed twice');
  const { Parser } = await import('tar');
  await new Promise((resolve, reject) => {
    const parser = new Parser({ strict: true, zstd: false, brotli: false });
    parser.on('error', reject).on('end', resolve);
    parser.on('ignoredEntry', ({ path }) => reject(badArchive(`${quote(path)} is not a file, folder or link`)));
    parser.on('entry', (entry) => {
      const { path, type, linkpath = '', size, mode = 0 } = entry;
      try {
        if (type === 'Directory') tree.addFolder(path);
        else if (type === 'SymbolicLink') tree.addLink(path, linkpath, posix.dirname(path));
        else if (type === 'Link') tree.addLink(path, linkpath, '.');
        else if (type === 'File' || type === 'OldFile' || type === 'ContiguousFile') {
          const chunks: Buffer[] = [];
          const file = tree.addFile(path, size, mode);
          entry.on('end', () => Object.assign(file, { bytes: Buffer.concat(chunks) }));
          entry.on('data', (chunk: Buffer) => chunks.push(chunk));
        } else throw badArchive(`${quote(path)} is not a file, folder or link`);
        entry.resume();
      } catch (error) {
        // The entry is left unread, which stops the parser.
        reject(error);
      }
    });
    parser.end(bytes);
  });
}

async function readZip(bytes: Buffer, tree: FileTree): Promise<void> {
  const { fromBufferPromise } = await import('yauzl');
  const zip = await fromBufferPromise(bytes, { decodeStrings: false });
  for await (const entry of zip.eachEntry()) {
    // Info-ZIP writes UTF-8 without saying so, and Windows tools write backslashes.
    const path = entry.fileNameRaw.toString().replaceAll('\\', '/');
    const mode = entry.externalFileAttributes >>> 16;
    const type = mode & UNIX.typeMask || UNIX.file;
    // yauzl stops an entry that is longer than it claims.
    const read = async (): Promise<Buffer> => Buffer.concat(await (await zip.openReadStreamPromise(entry)).toArray());
    if (path.endsWith('/') || type === UNIX.folder) tree.addFolder(path);
    else if (type === UNIX.file) tree.addFile(path, entry.uncompressedSize, mode).bytes = await read();
    else if (type === UNIX.link && entry.uncompressedSize <= 4096)
      tree.addLink(path, String(await read()), posix.dirname(path));
    else throw badArchive(`${quote(path)} is not a file, folder or link`);
  }
}

/** The files of a tar, tar.gz, tar.bz2 or zip, told apart by content. It is all checked in memory, and nothing is written. */
export async function readArchive(bytes: Buffer): Promise<Files> {
  const tree = new FileTree();
  const format = formatOf(bytes);
  try {
    if (format === 'zip') await readZip(bytes, tree);
    else if (format === 'gzip')
      await readTar(await promisify(gunzip)(bytes, { maxOutputLength: MOST_TAR_BYTES }), tree);
    else await readTar(format === 'bzip2' ? await bunzip(bytes) : bytes, tree);
  } catch (error) {
    if (error instanceof TidemarkError) throw error;
    if (/TOO_LARGE|MAXBUFFER/.test(String((error as { code?: unknown }).code))) throw tooMuch('bytes');
    throw badArchive(`it cannot be read as a tar, tar.gz, tar.bz2 or zip: ${messageOf(error)}`);
  }
  return tree.finish();
}

function inOrder(files: Files): [string, { bytes: Buffer; executable: boolean }][] {
  return [...files].sort(([a], [b]) => (a < b ? -1 : 1));
}

/** A tar.gz with everything under one folder, as Cloudify's are. */
export async function writeArchive(files: Files, top: string): Promise<Buffer> {
  const { Header, Pax } = await import('tar');
  const blocks = inOrder(files).flatMap(([name, { bytes, executable }]) => {
    const path = `${top}/${name}`;
    const block = Buffer.alloc(BLOCK);
    const mode = executable ? 0o755 : 0o644;
    const header = new Header({ path, type: 'File', size: bytes.length, mode, mtime: new Date(0) });
    const needsPax = header.encode(block);
    return [...(needsPax ? [new Pax({ path }).encode()] : []), block, bytes, Buffer.alloc(-bytes.length & (BLOCK - 1))];
  });
  return promisify(gzip)(Buffer.concat([...blocks, Buffer.alloc(2 * BLOCK)]));
}

/** The same for the same files and main file, however they were packed. */
export function digestOf(files: Files, mainFile: string): string {
  const hash = createHash('sha256').update(JSON.stringify(mainFile));
  for (const [path, { bytes, executable }] of inOrder(files))
    hash.update(JSON.stringify([path, executable, bytes.length])).update(bytes);
  return hash.digest('hex');
}
