import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { Header } from 'tar';
import { expect, test } from 'vitest';
import { digestOf, readArchive, writeArchive } from '../../src/cloudify/library/archive.js';
import { withoutTopFolder } from '../../src/cloudify/library/file-tree.js';
import { LIMITS } from '../../src/model/limits.js';
import { TidemarkError } from '../../src/util/errors.js';
import { fileIn, findProgram, needs, tempDir } from '../support/basics.js';

function tarOf(...entries) {
  const blocks = entries.flatMap(({ text = '', ...entry }) => {
    const block = Buffer.alloc(512);
    new Header({ type: 'File', mode: 0o644, size: text.length, ...entry }).encode(block);
    return [block, Buffer.from(text), Buffer.alloc(-text.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}
const link = (path, linkpath, type = 'SymbolicLink') => ({ path, linkpath, type });
const texts = (files) => Object.fromEntries([...files].map(([path, { bytes }]) => [path, String(bytes)]));

test('tar, tar.gz, tar.bz2 and zip from the usual tools give the same files', async (context) => {
  for (const program of ['bzip2', 'zip']) needs(context, program, findProgram(program));
  const cwd = tempDir();
  const long = `${'é'.repeat(80)}.sh`;
  mkdirSync(join(cwd, 'top/scripts'), { recursive: true });
  fileIn(cwd, 'top/blueprint.yaml', 'a: 1');
  fileIn(cwd, `top/scripts/${long}`, 'true');
  symlinkSync('scripts', join(cwd, 'top/bin'));
  const digests = new Set();
  for (const command of [
    'tar cf - ./top',
    'tar czf - -C top .',
    'tar cjf - top',
    'zip -qry all.zip top && cat all.zip',
  ]) {
    const files = withoutTopFolder(await readArchive(execFileSync('sh', ['-c', command], { cwd })));
    expect(texts(files), command).toEqual({
      'blueprint.yaml': 'a: 1',
      [`scripts/${long}`]: 'true',
      [`bin/${long}`]: 'true',
    });
    digests.add(digestOf(files, 'blueprint.yaml'));
  }
  expect(digests.size).toBe(1);
  const zip = execFileSync('zip', ['-q', '-', '../blueprint.yaml'], { cwd: join(cwd, 'top/scripts') });
  await expect(readArchive(zip)).rejects.toThrow('leads outside');
});

test.each([
  ['leads outside', tarOf({ path: 'a/../../x' })],
  ['leads outside', tarOf({ path: '/x' })],
  ['leads outside', tarOf(link('a/b', '../../x'))],
  ['leads outside', tarOf(link('a', '/x'))],
  ['leads outside', tarOf(link('a/b', '../x', 'Link'))],
  ['both a folder and a file', tarOf(link('a', '.'), { path: 'a/x' })],
  ['both a folder and a file', tarOf({ path: 'a/x' }, { path: 'a' })],
  ['circle', tarOf(link('a', 'b'), link('b', 'a'))],
  ['circle', tarOf(link('a/b', '..'))],
  ['not a file, folder or link', tarOf({ path: 'a', type: 'CharacterDevice' })],
  ['not a file, folder or link', tarOf({ path: 'a', type: 'FIFO' })],
  ['64 MiB', tarOf({ path: 'a', size: LIMITS.archiveBytes + 1 })],
  [
    '64 MiB',
    tarOf({ path: 'a', text: 'x'.repeat(2 ** 20) }, ...Array.from({ length: 64 }, (_, n) => link(`b${n}`, 'a'))),
  ],
  ['64 MiB', Buffer.concat(Array(100).fill(gzipSync(Buffer.alloc(2 ** 20))))],
  ['10000 files', tarOf(...Array.from({ length: 5001 }, (_, n) => ({ path: `${n}/a` })))],
  ['compressed twice', gzipSync(gzipSync(tarOf({ path: 'a' })))],
  ['cannot be read', tarOf({ path: 'a', text: 'x'.repeat(2000) }).subarray(0, 1500)],
  ['cannot be read', Buffer.from('tosca_definitions_version: cloudify_dsl_1_3')],
])('an archive is refused: %s', async (cause, archive) => {
  await expect(readArchive(archive)).rejects.toThrow(cause);
});

test('a hard link and a chain of links are copies, and a link to nothing is left out', async () => {
  const archive = tarOf(
    { path: 'd/a', text: '1' },
    link('h', 'd/a', 'Link'),
    link('e', 'd/'),
    link('x/f', '../e/a'),
    link('g', 'none'),
  );
  expect(texts(await readArchive(archive))).toEqual({ 'd/a': '1', h: '1', 'e/a': '1', 'x/f': '1' });
});

test('what is packed is read back, whatever its names', async () => {
  const name = fc.string({ unit: 'grapheme', maxLength: 30 }).map(
    (text) =>
      `f${text
        .replace(/[/\\\p{Cc}]/gu, '')
        .slice(0, 60)
        .toWellFormed()}`,
  );
  const file = fc.record(
    { bytes: fc.uint8Array({ maxLength: 1100, size: 'max' }).map(Buffer.from), executable: fc.boolean() },
    { noNullPrototype: true },
  );
  const entries = fc.array(
    fc.tuple(
      fc.tuple(name, name).map((parts) => parts.join('/')),
      file,
    ),
    { minLength: 1, maxLength: 4 },
  );
  await fc.assert(
    fc.asyncProperty(entries, async (given) => {
      const files = new Map(given);
      expect(withoutTopFolder(await readArchive(await writeArchive(files, 'top')))).toEqual(files);
    }),
    { seed: 4, numRuns: 40 },
  );
});

test('any mix of paths and links, even damaged, gives plain paths or a refusal', async () => {
  const path = fc
    .array(fc.constantFrom('a', 'b', 'a', 'b', '.', '..', ''), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/') || 'a');
  const entry = fc.oneof(
    fc.record({ path, text: fc.constant('x'), type: fc.constant('File') }),
    fc.record({ path, linkpath: path, type: fc.constantFrom('Link', 'SymbolicLink') }),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(entry, { maxLength: 4 }), fc.nat(6000), async (entries, end) => {
      const result = await readArchive(tarOf(...entries).subarray(0, end)).catch((error) => error);
      if (result instanceof Map) for (const name of result.keys()) expect(name).toMatch(/^[ab](\/[ab])*$/);
      else expect(result).toBeInstanceOf(TidemarkError);
    }),
    { seed: 4, numRuns: 400 },
  );
});
