import { dirname, isAbsolute, join, resolve } from 'node:path';
import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { LIMITS } from '../../model/limits.js';
import { checkSpec } from '../../model/spec-checks.js';
import { readTextFile } from '../../readers/decode.js';
import { type Document, toDocument, toGroups } from '../../readers/document.js';
import { lenient } from '../../readers/lenient.js';
import { refuse, validate } from '../../readers/validate.js';
import { type Located, readYaml } from '../../readers/yaml.js';
import { type Finding, InvalidInputError, type Problem } from '../../util/errors.js';
import { isJsonObject } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { type PolicyTest, planTest } from './plan.js';
import { testFileSchema } from './schema.js';

const MOST_DAYS_A_FILE = 400;

export interface TestFile {
  tests: PolicyTest[];
  warnings: Problem[];
  place: Located['place'];
}

/** Reads a file of any kind, and tells which it is. */
type FileReader = (path: string) => ({ kind: 'document' | 'recipe' } & Document) | { kind: 'groups' | 'blueprint' };

/** Reads the file that `key` names. Where it cannot be opened, the mistake is in the test file. */
function readNamed<Result>(
  input: Located,
  file: string,
  key: string,
  named: string,
  read: (path: string) => Result,
): Result {
  const relative = isAbsolute(named) ? named : join(dirname(file), named);
  const path = relative === '-' ? resolve(relative) : relative;
  try {
    return read(path);
  } catch (error) {
    if (!(error instanceof InvalidInputError) || error.problems.some(({ line }) => line !== undefined)) throw error;
    return refuse(input, [{ path: [key], message: error.message }]);
  }
}

function documentOf(input: Located, file: string, given: string | object, readFile: FileReader): Document {
  if (typeof given !== 'string')
    return toDocument({
      value: given,
      place: ({ path, message }) => input.place({ path: ['document', ...path], message }),
    });
  const read = readNamed(input, file, 'document', given, readFile);
  if (read.kind === 'document' || read.kind === 'recipe') return read;
  const message =
    read.kind === 'groups'
      ? `${quote(given)} has no nodes; name it under "groups", beside a document`
      : `${quote(given)} is a blueprint; "tidemark convert" makes a document of it`;
  return refuse(input, [{ path: ['document'], message }]);
}

function attach(input: Located, file: string, given: string | object, spec: DeploymentSpec): DeploymentSpec {
  const source =
    typeof given === 'string'
      ? readNamed(input, file, 'groups', given, (path) => readYaml(readTextFile(path, LIMITS.documentBytes), path))
      : { value: { groups: given }, place: input.place };
  const attached = { ...spec, groups: { ...spec.groups, ...toGroups(source) } };
  const { errors } = checkSpec(attached);
  return errors.length > 0 ? refuse(source, errors) : attached;
}

function hasTestKeys(value: unknown): boolean {
  return isJsonObject(value) && ('document' in value || 'tests' in value);
}

/** Tells tests from the documents beside them. A file that cannot be read counts, so that it is reported. */
export function mayBeTestFile(file: string): boolean {
  let text: string | undefined;
  try {
    text = readTextFile(file, LIMITS.documentBytes);
    return hasTestKeys(readYaml(text, file).value);
  } catch {
    return text === undefined || /^(document|tests):/m.test(text);
  }
}

/** Throws an InvalidInputError that lists each mistake with its line. */
export function readTests(file: string, readFile: FileReader): TestFile {
  const input = readYaml(readTextFile(file, LIMITS.documentBytes), file);
  if (!hasTestKeys(input.value))
    refuse(input, [{ path: [], message: 'this is not a test file, which has "document" and "tests"' }]);
  const given = validate(lenient(testFileSchema), input);
  const document = documentOf(input, file, given.document, readFile);
  const spec = given.groups === undefined ? document.spec : attach(input, file, given.groups, document.spec);

  const findings: Finding[] = [];
  const names = new Set<string>();
  const tests = given.tests.flatMap((test, index) => {
    if (names.has(test.name))
      findings.push({ path: ['tests', index, 'name'], message: 'an earlier test has this name' });
    names.add(test.name);
    return planTest(test, spec, ['tests', index], findings) ?? [];
  });
  if (findings.length === 0 && tests.reduce((sum, { end }) => sum + end, 0) > MOST_DAYS_A_FILE * 86_400)
    findings.push({ path: ['tests'], message: `together they run past the limit of ${MOST_DAYS_A_FILE} days` });
  if (findings.length > 0) refuse(input, findings);

  return { tests, warnings: document.warnings, place: input.place };
}
