import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { archiveOf, deployBlueprint, uploadBlueprint } from '../support/blueprints.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { SHOP, shopWith } from './shop-blueprint.js';

test('an archive comes as a form, or from an address; a refused one leaves nothing', async () => {
  const server = await startTestServer();
  const archive = await archiveOf({ 'main.yaml': SHOP['blueprint.yaml'] });
  const files = createServer(({ url }, response) => {
    const location = { '/moved': '/shop.tar.gz', '/loop': '/loop' }[url];
    response.writeHead(location ? 302 : url === '/shop.tar.gz' ? 200 : 404, location && { location }).end(archive);
  });
  const from = `blueprint_archive_url=http://127.0.0.1:${await listen(files, '127.0.0.1', 0)}`;
  onTestFinished(() => void files.close().closeAllConnections());
  const put = (rest, body?, headers?) => server.raw('PUT', `/api/v3.1/blueprints/${rest}`, body, headers);

  for (const [reply, code, text] of [
    [await put('a'), 'bad_parameters_error', 'either'],
    [await put(`a?${from}/moved`, archive), 'bad_parameters_error', 'either'],
    [await put(`a?${from}/absent`), 'bad_parameters_error', 'answered 404'],
    [await put(`a?${from}/loop`), 'bad_parameters_error', 'too many times'],
    [await put('a?blueprint_archive_url=file:///shop.zip'), 'bad_parameters_error', 'http://'],
    [await put('a', archive), 'bad_parameters_error', 'the only choice is main.yaml'],
    [
      await put('a'.repeat(128), await archiveOf({ ...SHOP, [`${'d/'.repeat(350)}f`]: '' })),
      'bad_parameters_error',
      'too long',
    ],
    [await put('a%2Fb', archive), 'bad_parameters_error', 'a name has'],
    [await put('a?visibility=global', archive), 'bad_parameters_error', 'visibility'],
    [await put('a', 'x', { 'content-type': 'multipart/form-data; boundary=b' }), 'bad_parameters_error', 'the form'],
    [
      await uploadBlueprint(server, shopWith('target: db', 'target: bd')),
      'invalid_blueprint_error',
      'blueprint.yaml:19',
    ],
  ])
    expect(reply, text).toMatchObject({
      status: 400,
      body: { error_code: code, message: expect.stringContaining(text) },
    });
  expect([await server.list('blueprints'), readdirSync(join(server.dataDir, 'blueprints'))]).toEqual([[], []]);

  const form = new FormData();
  form.set('params', JSON.stringify({ visibility: 'tenant', async_upload: false, application_file_name: 'main.yaml' }));
  form.set('blueprint_archive', new Blob([archive], { type: 'text/plain' }), 'filename');
  const [formed, fetched] = [await put('a', form), await put(`b?application_file_name=main.yaml&${from}/moved`)];
  expect([formed.status, fetched.status, formed.body.digest]).toEqual([201, 201, fetched.body.digest]);
});

test("each refusal about a blueprint's deployment has Cloudify's status and code, and changes nothing", async () => {
  const server = await startTestServer();
  await server.apply(shop());
  const ambiguous = shopWith('[db, ip]', '[vm, ip]');
  await deployBlueprint(server, ambiguous, { inputs: { port: 1 }, install: false });
  const create = (inputs, more = {}) => ({ blueprint_id: 'app', inputs, ...more });
  for (const [method, path, body, status, code, text] of [
    ['PUT', '/deployments/d', {}, 400, 'bad_parameters_error', 'blueprint_id'],
    ['PUT', '/deployments/d', { blueprint_id: 'nope' }, 404, 'not_found_error', 'no blueprint "nope"'],
    ['PUT', '/deployments/d', create(null), 400, 'missing_required_deployment_input_error', 'port'],
    ['PUT', '/deployments/d', create({ port: 1, moto: 1 }), 400, 'unknown_deployment_input_error', '"motto"'],
    ['PUT', '/deployments/d', create([]), 400, 'bad_parameters_error', 'must be a mapping'],
    ['PUT', '/deployments/a:b', create({ port: 1 }), 400, 'bad_parameters_error', 'a name has'],
    ['PUT', '/deployments/app', create({ port: 1 }), 409, 'conflict_error', 'already exists'],
    ['PUT', '/deployments/app', create({ port: 2 }, { exist_ok: true }), 409, 'conflict_error', 'inputs (port)'],
    ['PUT', '/deployments/shop', create({ port: 1 }, { exist_ok: true }), 409, 'conflict_error', 'from a document'],
    ['GET', '/deployments/app/outputs', undefined, 400, 'deployment_outputs_evaluation_error', 'outputs.address'],
    ['PATCH', '/node-instances/db_1', { state: 'started' }, 400, 'bad_parameters_error', 'version'],
    ['PATCH', '/node-instances/db_1', { version: 1, state: 'up' }, 400, 'bad_parameters_error', 'state'],
    ['PATCH', '/node-instances/web_1', { version: 99, state: 'deleted' }, 400, 'illegal_action_error', 'driver'],
    [
      'PATCH',
      '/node-instances/db_1',
      { version: 0, runtime_properties: { a: 'x'.repeat(2 ** 20) } },
      413,
      'payload_too_large_error',
      '1 MiB',
    ],
    ['PUT', '/secrets/a%20b', { value: 'x' }, 400, 'bad_parameters_error', 'key'],
  ])
    expect(await server.call(method, path, body), `${method} ${path}`).toMatchObject({
      status,
      body: { error_code: code, message: expect.stringContaining(text) },
    });
  expect((await server.put(shop({ deployment: 'app' }))).body.error_code).toBe('conflict_error');
  expect((await server.call('PUT', '/deployments/app', create({ port: '1' }, { exist_ok: true }))).status).toBe(200);
  expect(await server.list('deployments', '_include=id,blueprint_id')).toEqual([
    { id: 'app', blueprint_id: 'app' },
    { id: 'shop', blueprint_id: null },
  ]);
  expect((await server.ok('GET', '/node-instances/db_1')).version).toBe(1);
});
