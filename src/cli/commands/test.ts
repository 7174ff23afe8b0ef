import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import type { TestResult } from '../../simulate/policy-tests/run.js';
import { durationText } from '../../util/duration.js';
import { formatProblem, InvalidInputError, type Problem, refuseFile } from '../../util/errors.js';
import { plural } from '../../util/text.js';
import { printable, say, shortTime, wantsJson, warn } from '../output.js';
import { examples } from '../usage.js';

function yamlFilesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => !name.startsWith('.') && name !== 'node_modules')
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      return entry.isDirectory() ? yamlFilesIn(path) : /\.ya?ml$/i.test(entry.name) ? path : [];
    });
}

async function testFilesAt(path: string): Promise<string[]> {
  if (!existsSync(path) || !statSync(path).isDirectory()) return [path];
  const { mayBeTestFile } = await import('../../simulate/policy-tests/read.js');
  const files = yamlFilesIn(path).sort().filter(mayBeTestFile);
  if (files.length === 0) refuseFile(path, 'this folder holds no test files');
  return files;
}

function describe({ name, passed, failures }: TestResult): string {
  const details = failures.flatMap(({ file, line, at, time, expected, got, explain }) => [
    `      ${file}:${line}: at ${durationText(at)} (${shortTime(time)})`,
    `        expected: ${expected}`,
    `        got:      ${got}`,
    `        explain:  ${explain}`,
  ]);
  return [`${passed ? 'ok  ' : 'FAIL'}  ${name}`, ...details].join('\n');
}

async function test(paths: string[], _options: unknown, command: Command): Promise<void> {
  const { readTestFile } = await import('../../cloudify/test-file.js');
  const { runTestFile } = await import('../../simulate/policy-tests/run.js');
  const json = wantsJson(command);
  const tests: TestResult[] = [];
  const problems: Problem[] = [];
  // One file's mistakes do not keep the others from running.
  const noteProblems = (error: unknown): never[] => {
    if (!(error instanceof InvalidInputError)) throw error;
    problems.push(...error.problems);
    console.error(printable(error.problems.map(formatProblem).join('\n')));
    return [];
  };
  const files = new Set<string>();
  for (const path of paths) for (const file of await testFilesAt(path).catch(noteProblems)) files.add(file);
  for (const file of files) {
    try {
      const read = readTestFile(file);
      warn(read.warnings);
      const results = runTestFile(read);
      for (const result of results) tests.push(result);
      if (!json) say([file, ...results.map(describe), ''].join('\n'));
    } catch (error) {
      noteProblems(error);
    }
  }
  const failed = tests.filter(({ passed }) => !passed).length;
  const passed = tests.length - failed;
  const success = failed === 0 && problems.length === 0;
  if (json) console.log(JSON.stringify({ success, passed, failed, tests, problems }));
  else
    say(
      `${passed} passed, ${failed} failed${problems.length > 0 ? `, and ${plural(problems.length, 'mistake')} kept tests from running` : ''}`,
    );
  if (!success) process.exitCode = 1;
}

export function addTestCommand(program: Command): void {
  program
    .command('test')
    .description('run unit tests for policies, written in YAML')
    .argument('<files...>', 'test files, or folders to search for them')
    .addHelpText('after', examples('test shop.test.yaml', 'test policies'))
    .action(test);
}
