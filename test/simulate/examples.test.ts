import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readTestFile, runTestFile } from '../../src/index.js';
import { ROOT } from '../support/basics.js';

const yamlIn = (folder) => readdirSync(join(ROOT, folder)).filter((name) => name.endsWith('.yaml'));

test('every example has a test file of its name, which reads it', () => {
  expect(yamlIn('policies/tests')).toEqual(yamlIn('policies'));
  for (const name of yamlIn('policies'))
    expect(readFileSync(join(ROOT, 'policies/tests', name), 'utf8')).toContain(`: ../${name}\n`);
});

test.each(yamlIn('policies/tests'))('policies/%s does what its comments say', (name) => {
  const file = readTestFile(join(ROOT, 'policies/tests', name));
  expect(file.warnings.map(({ message }) => message)).toEqual([]);
  expect(runTestFile(file).flatMap(({ failures }) => failures)).toEqual([]);
});
