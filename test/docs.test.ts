import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createProgram } from '../src/cli/program.js';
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
    const flags = [...program.options, ...(command?.options ?? [])].flatMap(({ long, short }) => [long, short]);
    return !command || words.some((word) => /^--?[a-z]/.test(word) && !flags.includes(word));
  });
  expect(wrong).toEqual([]);
});
