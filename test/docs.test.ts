import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createProgram } from '../src/cli/program.js';
import { NODE_CONDITIONS } from '../src/model/explanation.js';
import { jsonSchemaFor } from '../src/schemas/files.js';
import { ROOT } from './support/basics.js';

const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: folder === 'docs' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));
const PAGES = [...pagesIn('.'), ...pagesIn('docs')];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const prose = (page) => read(page).replace(/^```.*?^```/gms, '');
const linksOf = (page) => [...prose(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => link);

/** As GitHub makes them. */
const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads to a file, and to a heading in it', () => {
  const broken = PAGES.flatMap((page) =>
    linksOf(page).flatMap((link) => {
      const [file, anchor] = link.split('#');
      const target = file ? join(dirname(page), file) : page;
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('the README links to every page', () => {
  expect(linksOf('README.md')).toEqual(expect.arrayContaining(pagesIn('docs')));
});

test('every file of the source that a page names is there', () => {
  const named = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/`([\w-]+\/[\w./-]+\.(?:ts|mjs))`/g)].map(([, file]) => file),
  );
  expect(named).toContain('control/door.ts');
  const missing = named.filter(
    (file) =>
      /\.ts$|^(test|bench)\//.test(file) && ![ROOT, join(ROOT, 'src')].some((root) => existsSync(join(root, file))),
  );
  expect(missing).toEqual([]);
});

test('every command line that a page shows has a real command, and only its options', () => {
  const program = createProgram();
  const lines = PAGES.flatMap((page) => [
    ...read(page).matchAll(/(?:^|`|\$ |npx |&& )tidemark ([a-z][^`\n#|&)]*)/gm),
  ]).map(([, line]) => line);
  expect(lines.length).toBeGreaterThan(50);
  const wrong = lines.filter((line) => {
    const words = line.trim().split(/\s+/);
    let command = program;
    while (command?.commands.length && words.length > 0) {
      const name = words.shift();
      command = command.commands.find((each) => each.name() === name);
    }
    const flags = [{ long: '--help' }, ...program.options, ...(command?.options ?? [])].flatMap(({ long, short }) => [
      long,
      short,
    ]);
    return !command || words.some((word) => /^--?[a-z]/.test(word) && !flags.includes(word));
  });
  expect(wrong).toEqual([]);
});

const keysIn = (schema) =>
  typeof schema === 'object' && schema !== null
    ? [...Object.keys(schema.properties ?? {}), ...Object.values(schema).flatMap(keysIn)]
    : [];

/** The keys of a constant that its file does not export. */
const keysOfConstant = (file, name) => {
  const [, body] = new RegExp(`^const ${name}\\b.*?\\{$(.*?)^\\}`, 'ms').exec(read(file));
  return [...body.matchAll(/^ {2}(\w+):/gm)].map(([, key]) => key);
};

const ownMetrics = () =>
  ['metrics', 'node-gauges']
    .flatMap((file) => [
      ...read(`src/telemetry/${file}.ts`).matchAll(/(?:counter|gauge|histogram|heading)\(\s*'(\w+)'/g),
    ])
    .map(([, name]) => name);

test.each([
  ['key of a document or a test', '', () => [...keysIn(jsonSchemaFor('document')), ...keysIn(jsonSchemaFor('test'))]],
  ['setting', '', () => keysOfConstant('src/server/config.ts', 'SETTINGS')],
  ['reason code', 'decisions.md', () => keysOfConstant('src/simulate/policy-tests/schema.ts', 'CAN_ARISE')],
  ['condition', 'decisions.md', () => NODE_CONDITIONS],
  ['own metric', 'monitoring.md', ownMetrics],
])('the manual names every %s', (_, page, list) => {
  const pages = pagesIn('docs').filter((each) => each.endsWith(page));
  const code = pages.flatMap((each) => read(each).match(/^```.*?^```|`[^`\n]+`/gms) ?? []);
  const named = new Set(code.join(' ').match(/\w+/g));
  const names = list();
  expect(names.length).toBeGreaterThan(10);
  expect(names.filter((name) => !named.has(name))).toEqual([]);
});
