import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packBlueprint } from '../../src/cli/pack.js';
import { readArchive } from '../../src/cloudify/library/archive.js';
import { fileIn, tempDir } from '../support/basics.js';
import { startServerProcess, tidemark } from '../support/cli.js';

const BLUEPRINT = `tosca_definitions_version: cloudify_dsl_1_3
imports: [http://www.getcloudify.org/spec/cloudify/4.6/types.yaml]
inputs: { release: { type: string }, gate: { default: / } }
node_templates:
  web:
    type: cloudify.nodes.WebServer
    interfaces:
      cloudify.interfaces.lifecycle:
        create: { implementation: create.sh, inputs: { release: { get_input: release }, gate: { get_input: gate } }, max_retries: 0 }
        delete: delete.sh
outputs:
  release: { value: { get_attribute: [web, release] } }
`;

function project(blueprint = BLUEPRINT) {
  const home = tempDir();
  const folder = join(home, 'site');
  mkdirSync(folder);
  fileIn(
    folder,
    'create.sh',
    '#!/bin/sh -e\ntest -e "$gate"\nctx logger info "making $release"\nctx instance runtime-properties release "v$release"\n',
  );
  fileIn(folder, 'delete.sh', '#!/bin/sh\nctx logger info removing\n');
  return { home, folder, file: fileIn(folder, 'blueprint.yaml', blueprint) };
}

const saying = (code, stream, text) => ({ code, [stream]: expect.stringContaining(text) });

test('apply takes a blueprint: it resumes a failed install, repeats harmlessly, and refuses a change', async () => {
  const server = await startServerProcess();
  const { home, folder, file } = project();
  const apply = () =>
    server.cli(
      'apply',
      file,
      '--inputs',
      fileIn(home, 'inputs.yaml', `gate: ${home}/gate\nrelease: old`),
      '-i',
      'release=1.10',
    );
  expect(await server.cli('apply', file)).toMatchObject(saying(1, 'stderr', 'inputs.release: this input is required'));
  expect(await server.list('blueprints')).toEqual([]);
  expect(await apply()).toMatchObject(saying(1, 'stderr', 'install failed'));
  fileIn(home, 'gate', '');
  expect(await apply()).toMatchObject(saying(0, 'stderr', 'web_1 | making 1.10'));
  expect(await apply()).toEqual({ code: 0, stdout: 'Deployment site is unchanged.\n', stderr: '' });
  expect((await server.cli('deployments', 'outputs', 'site')).stdout).toMatch(/release +v1\.10/);
  fileIn(folder, 'new.txt', '');
  expect(await apply()).toMatchObject(saying(1, 'stderr', 'run "tidemark delete site" first'));
  expect(await server.cli('delete', 'site')).toMatchObject(saying(0, 'stderr', 'web_1 | removing'));
  expect([await server.list('blueprints'), await server.list('deployments')]).toEqual([[], []]);
});

test('blueprints, deployments, nodes and secrets step by step, and a recipe', async () => {
  const server = await startServerProcess();
  const { home, folder } = project();
  const recipe = fileIn(
    home,
    'web-service.groovy',
    'service {\n name "web"\n numInstances 2\n maxAllowedInstances 3\n}',
  );
  for (const [line, pattern] of [
    [`blueprints upload ${folder}`, /Blueprint site is uploaded/],
    ['deployments create site -i release=2', /is created/],
    ['nodes list site', /site +web +cloudify\.nodes\.WebServer/],
    ['node-instances list site', /web_1 +uninitialized/],
    ['executions start site uninstall -p extra=1 --allow-custom-parameters', /succeeded/],
    ['deployments delete site', /deleted/],
    ['blueprints list', /site +blueprint\.yaml/],
    [`secrets create key -f ${recipe}`, /stored/],
    [`apply ${recipe} --name old`, /old is created/],
  ])
    expect(await server.cli(...line.split(' ')), line).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(pattern),
    });
  expect([await server.count('old'), (await server.ok('GET', '/secrets/key')).value]).toEqual([
    2,
    readFileSync(recipe, 'utf8'),
  ]);
});

test('local runs a blueprint with no server, and keeps its state out of the archive', async () => {
  const { folder } = project();
  const local = (line) => tidemark(['local', ...line.split(' ')], { cwd: folder });
  expect(await local('outputs')).toMatchObject(saying(1, 'stderr', 'nothing is installed'));
  expect(await local('install -p blueprint.yaml -i release=1')).toMatchObject(saying(0, 'stderr', 'web_1 | making 1'));
  expect(await local('install blueprint.yaml -i release=1')).toMatchObject(saying(0, 'stdout', 'already installed'));
  expect(await local('install blueprint.yaml -i release=2')).toMatchObject(saying(1, 'stderr', 'local uninstall'));
  expect(JSON.parse((await local('outputs --json')).stdout).outputs).toEqual({ release: 'v1' });
  expect(await local('execute scale -p scalable_entity_name=web')).toMatchObject(saying(0, 'stderr', 'web_2 | making'));
  expect(await local('uninstall')).toMatchObject(saying(0, 'stderr', 'web_2 | removing'));
});

test('local refuses an unbound operation, takes --bindings, and replaces what has nothing to uninstall', async () => {
  const plugin = 'plugins: { cloud: { executor: central_deployment_agent, install: false } }\n';
  const { home, folder } = project(plugin + BLUEPRINT.replace('delete: delete.sh', 'start: cloud.server.start'));
  const install = (...args) => tidemark(['local', 'install', '.', ...args], { cwd: folder });
  expect(await install('-i', 'release=1')).toMatchObject(
    saying(1, 'stderr', '"cloud.server.start" is from an absent plugin'),
  );
  fileIn(home, 'start.sh', '#!/bin/sh\nctx logger info bound\n');
  const bindings = fileIn(home, 'bindings.yaml', 'operations: { cloud.server.start: { script: start.sh } }');
  for (const release of [1, 2])
    expect(await install('-i', `release=${release}`, '--bindings', bindings)).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(new RegExp(`making ${release}[^]*web_1 \\| bound`)),
    });
});

test('packing leaves out repositories, packages, data folders and links that lead outside', async () => {
  const { home, folder, file } = project();
  for (const name of ['.git', 'node_modules', 'data']) {
    mkdirSync(join(folder, name));
    for (const entry of name === 'data' ? ['lock', 'id', 'secrets.key'] : ['x']) fileIn(folder, `${name}/${entry}`, '');
  }
  symlinkSync(fileIn(home, 'private', ''), join(folder, 'outer'));
  symlinkSync(join(folder, 'create.sh'), join(folder, 'inner'));
  const { archive, warnings } = await packBlueprint(file, {});
  expect([...(await readArchive(archive)).keys()]).toEqual(
    ['blueprint.yaml', 'create.sh', 'delete.sh', 'inner'].map((name) => `site/${name}`),
  );
  expect(warnings).toMatchObject([{ file: join(folder, 'outer') }]);
});
