import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { policySchema } from '../src/model/policy-spec.js';
import { POLICIES, SCALING_POLICIES } from '../src/policy/list.js';
import { fileIn, ROOT, tempDir } from './support/basics.js';

const SOURCE = join(ROOT, 'src');
const FOLDERS = readdirSync(join(SOURCE, 'policy')).filter((name) =>
  existsSync(join(SOURCE, 'policy', name, 'definition.ts')),
);

/** The ways for code to name a type of policy: its name as a value, a file of its folder, or what that exports. */
function mentionsOf(name) {
  const capital = name[0].toUpperCase() + name.slice(1);
  return new RegExp(
    `'${name}'|type: ${name}\\b|'policy/${name}[/.]|\\b${name}(Definition|Policy|Sizing)|${capital}(Role|Policy)|(describe|explain|assess)${capital}\\b`,
  );
}

/** The list, documents, and other meanings of the same words. Each is a file or folder, its lines that are let through, and why. */
const EXCEPTIONS = [
  ['policy/list.ts', /./, 'It is the one list.'],
  [
    /^(cloudify|import)\//,
    /'(threshold|heal|target|schedule)'/,
    "Converters write documents, and these are other scalers' words too.",
  ],
  ['model/blueprint-spec.ts', /stability_time/, "Cloudify's event policy of the same name, as it is stored."],
  ['cli/commands/offline.ts', /plural\(healed|would heal/, 'The word for what is done to an instance.'],
  ['cli/demo/demo.ts', /type: threshold/, 'The demo is a document.'],
  [
    '',
    /(workflow|builtIn|kind|heldBy)\W+'heal'|(ParametersOf<|builtIn\()'heal'|^ {2}'heal',$|describeHeal/,
    'The workflow.',
  ],
  ['', /(source|target_id|Poll)\W+'target'|'(query|events)', 'target'/, "A driver's target, or a relationship's."],
  ['server/backends.ts', /check\('queue'/, 'The queue of executions.'],
  ['sources/rabbitmq/definition.ts', /shown: /, "The key that names RabbitMQ's queue."],
] as const;

test('each type of policy is a folder, and only the list names it from outside', () => {
  expect(POLICIES.map(({ type }) => type).sort()).toEqual(FOLDERS);
  for (const line of ["policy.type === 'target'", "from 'policy/target/schema.js'", 'role: TargetRole'])
    expect(line).toMatch(mentionsOf('target'));

  const used = new Set();
  const files = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter((file) => /\.tsx?$/.test(file));
  const found = files.flatMap((file) => {
    const others = FOLDERS.filter((name) => !file.startsWith(`policy/${name}/`)).map(mentionsOf);
    return readFileSync(join(SOURCE, file), 'utf8')
      .replace(/'(\.[^']+\.js)'/g, (_, path) => `'${join(dirname(file), path)}'`)
      .split('\n')
      .filter((line) => others.some((pattern) => pattern.test(line)))
      .flatMap((line) => {
        const exception = EXCEPTIONS.find(([place, lines]) => file.search(place) === 0 && lines.test(line));
        used.add(exception);
        return exception ? [] : `${file}: ${line.trim()}`;
      });
  });
  expect(found).toEqual([]);
  expect(EXCEPTIONS.filter((exception) => !used.has(exception))).toEqual([]);
});

test.each(SCALING_POLICIES)("the console's template of $type is a valid policy", ({ type, template }) => {
  const text = template.lines.join('\n').replace('$METRIC', 'cpu').replace('$TIMEZONE', 'UTC');
  expect(policySchema.parse(load(`type: ${type}\n${text}`)).type).toBe(type);
});

test("the package's types compile, and know each type of policy", () => {
  const user = fileIn(
    tempDir(),
    'user.mts',
    `import type { DeploymentSpec, Explanation } from '${ROOT}/dist/index.js';
    export const explained: Explanation['policies'][number]['type'][] = ['threshold', 'target', 'adaptive', 'guard'];
    export const written: DeploymentSpec['groups'][string]['policies'][string]['type'][] = ${JSON.stringify(FOLDERS)};`,
  );
  const flags = '--ignoreConfig --noEmit --strict --module nodenext --target es2023 --types node'.split(' ');
  const { stdout, status } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), [...flags, user], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  expect([stdout, status]).toEqual(['', 0]);
});
