import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/basics.js';

/** A folder may import those before it. */
const LAYERS = [
  'util',
  'model',
  'net',
  'telemetry',
  'readers',
  'series',
  'policy',
  'history',
  'store',
  'queue',
  'ingest',
  'drivers',
  'sources',
  'plugins',
  'simulate',
  'import',
  'schemas',
  'workflow',
  'control',
  'notifications',
  'engine',
  'cluster',
  'access',
  'api',
  'client',
  'cloudify',
  'server',
  'index.ts',
  'cli',
  'console',
];
const SOURCE = join(ROOT, 'src');

/** What a driver or source is, as opposed to its code, is part of the model. */
const isDefinition = (file) => /^(drivers|sources)\/(list|(\w+\/)?definition)\.ts$/.test(file);

function importsOf(file, valuesOnly = isDefinition(file)) {
  const text = readFileSync(join(SOURCE, file), 'utf8');
  // A definition may name the types of its code, and load it on first use.
  const pattern = valuesOnly
    ? /^(?:import|export) (?!type )[^;]*? from '(\.[^']+)\.js'/gm
    : /(?:from |import\()'(\.[^']+)\.js'/g;
  return [...text.matchAll(pattern)].map(([, target]) => join(dirname(file), `${target}.ts`));
}

const imports = new Map(
  readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.tsx?$/.test(file))
    .map((file) => [file.replace(/x$/, ''), importsOf(file)]),
);
/** A thread's entry point puts a process together, as the server does. */
const folderOf = (file) => (file === 'readers/thread/main.ts' ? 'server' : file.split('/')[0]);
const layerOf = (file) => LAYERS.indexOf(isDefinition(file) ? 'model' : folderOf(file));
/** The model's one way into the policies, whose definitions come with their code, since it is pure. */
const POLICY_LIST = 'policy/list.ts';

test('imports point one way, toward the model', () => {
  expect(imports.get('policy/decide.ts')).toContain('model/rule-set.ts');
  expect([...imports.keys()].filter((file) => layerOf(file) < 0)).toEqual([]);
  const upward = [...imports].flatMap(([file, targets]) =>
    targets
      .filter((target) => layerOf(target) > layerOf(file) && !(folderOf(file) === 'model' && target === POLICY_LIST))
      .map((target) => `${file} -> ${target}`),
  );
  expect(upward).toEqual([]);
});

// A policy's code names the model's types, and the model lists the policies. Only types may close that circle.
test.each([
  ['by values', (file) => importsOf(existsSync(join(SOURCE, file)) ? file : `${file}x`, true)],
  ['by types, other than through the list of policies', (file) => (file === POLICY_LIST ? [] : imports.get(file))],
])('no file imports itself, however indirectly, %s', (_how, targetsOf) => {
  const cleared = new Set();
  const visit = (file, trail) => {
    expect(trail, `a cycle through ${file}`).not.toContain(file);
    if (cleared.has(file)) return;
    for (const target of targetsOf(file) ?? []) visit(target, [...trail, file]);
    cleared.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
});

test('the console bundles nothing of the server but the model', () => {
  const bundled = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
    .filter((file) => /^console\/.*\.tsx?$/.test(file))
    .flatMap((file) =>
      [...readFileSync(join(SOURCE, file), 'utf8').matchAll(/^import (?!type )[^;]*? from '(\.[^']+)'/gm)].map(
        ([, target]) => join(dirname(file), target).split('/')[0],
      ),
    );
  expect(new Set(bundled)).toEqual(new Set(['console', 'model', 'util']));
});

test('the policy has no clock, I/O or logger', () => {
  for (const [file, targets] of [...imports].filter(([name]) => name.startsWith('policy/'))) {
    expect(targets.filter((target) => !/^(policy|model|util)\//.test(target) || target === 'util/clock.ts')).toEqual(
      [],
    );
    expect(readFileSync(join(SOURCE, file), 'utf8')).not.toMatch(/'node:|Date\.now|console\.\w|Math\.random/);
  }
});

test('only the edges import Cloudify, or its types', () => {
  const importers = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter(
    (file) => /\.tsx?$/.test(file) && /'\.[./]*\/cloudify\//.test(readFileSync(join(SOURCE, file), 'utf8')),
  );
  expect(importers).toContain('server/routes.ts');
  expect(importers.filter((file) => !/^(server\/|cli\/|index\.ts|readers\/thread\/main\.ts)/.test(file))).toEqual([]);
});

test('routes import nothing of the store', () => {
  const routes = [...imports].filter(([file]) => /api\/routes[/.]/.test(file));
  expect(routes.length).toBeGreaterThan(20);
  expect(routes.filter(([, targets]) => targets.some((target) => target.startsWith('store/')))).toEqual([]);
});

test('a command loads the schemas only when it reads a document', () => {
  const loaded = new Set(['cli/main.ts']);
  for (const file of loaded) for (const target of importsOf(file, true)) loaded.add(target);
  expect([...loaded]).toContain('client/client.ts');
  expect([...loaded].filter((file) => /^import \* as z from/m.test(readFileSync(join(SOURCE, file), 'utf8')))).toEqual(
    [],
  );
});
