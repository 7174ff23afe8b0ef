import { readTests, type TestFile } from '../simulate/policy-tests/read.js';
import { readAnyFile } from './any-file.js';

/** Reads policy tests, whose `document` may be a recipe too. Throws an InvalidInputError that lists each mistake. */
export function readTestFile(file: string): TestFile {
  return readTests(file, readAnyFile);
}
