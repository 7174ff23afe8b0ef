import { expect, onTestFinished, test, vi } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';

test('the commands that are one request each reach their routes, and say what they did', async () => {
  const server = await startTestServer();
  await addUser(server, 'dana', ['viewer']);
  vi.stubEnv('TIDEMARK_URL', server.url);
  vi.stubEnv('TIDEMARK_TOKEN', server.server.localToken);
  const log = vi.spyOn(console, 'log').mockImplementation(() => undefined);
  onTestFinished(() => {
    log.mockRestore();
    vi.unstubAllEnvs();
  });
  const said = async (line) => {
    await createProgram().parseAsync(line.split(' '), { from: 'user' });
    return log.mock.lastCall[0];
  };
  for (const [line, text] of [
    ['whoami', /^USER +PROVIDER.*\nadmin +database/],
    ['tenants create acme', /^Tenant acme is created\.$/],
    ['user-groups create finance --role viewer', /^User group finance is created\.$/],
    ['user-groups add-user finance dana', /^dana is in finance\.$/],
    ['tenants add-user-group acme finance --role operator', /^finance is in acme\.$/],
    ['tenants list', /\nacme +- +finance \(operator\)/],
    ['user-groups list', /\nfinance +viewer +dana +acme \(operator\)/],
    ['users deactivate dana', /^User dana is deactivated\.$/],
    ['users list', /\ndana +viewer +finance .* no$/],
    ['user-groups delete finance', /^User group finance is deleted\.$/],
    ['user-groups list', /^There are no user groups\.$/],
    ['users delete dana', /^User dana is deleted\.$/],
    ['tenants delete acme', /^Tenant acme is deleted\.$/],
    ['secrets create key -s sesame', /^Secret key is stored\.$/],
    ['secrets get key', /^sesame$/],
    ['secrets delete key', /^Secret key is deleted\.$/],
    ['snapshots create monday', /^Snapshot monday is created\.$/],
    ['snapshots delete monday', /^Snapshot monday is deleted\.$/],
    ['maintenance status', /^Maintenance mode is deactivated\.$/],
  ])
    expect(await said(line), line).toMatch(text);
  const [, id] = /^tmk_(\w{16})_\w{48}$/.exec(await said('tokens create'));
  expect(await said(`tokens revoke ${id}`)).toBe(`Token ${id} is revoked.`);
});
