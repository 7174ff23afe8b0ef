import { Socket } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { forgetOwnCredentials } from '../../src/net/aws/own-credentials.js';
import { fileIn, tempDir } from '../support/basics.js';
import { driverOn, startGroup } from './fleets.js';
import { Fault } from './stand-in.js';

/** The chain's own calls do not pass the outbound policy, so the socket itself is held to loopback. */
function stayOnLoopback() {
  const { connect } = Socket.prototype;
  const spy = vi.spyOn(Socket.prototype, 'connect').mockImplementation(function (...given) {
    const { host } = [given[0]].flat()[0];
    if (host !== '127.0.0.1') throw new Error(`${host} is not on loopback`);
    return connect.apply(this, given);
  });
  onTestFinished(() => spy.mockRestore());
}

/** A group whose document gives no key. `files` writes the shared files. */
async function withChain(variables = {}) {
  const { aws, count } = await startGroup();
  const { region, endpoint } = aws.access;
  const folder = tempDir();
  const files = (credentials, config = '') => [
    fileIn(folder, 'credentials', credentials),
    fileIn(folder, 'config', config),
  ];
  const [AWS_SHARED_CREDENTIALS_FILE, AWS_CONFIG_FILE] = files('');
  const env = { AWS_SHARED_CREDENTIALS_FILE, AWS_CONFIG_FILE, AWS_ENDPOINT_URL: endpoint, ...variables };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  stayOnLoopback();
  onTestFinished(() => forgetOwnCredentials(region));
  return { aws, count, files, ...driverOn('aws_asg', { name: 'web', region, endpoint }) };
}

const profile = (name, key) => `[${name}]\naws_access_key_id = ${key}\naws_secret_access_key = secret\n`;

test('variables come before the shared files', async () => {
  const variables = { AWS_ACCESS_KEY_ID: 'ENVKEY', AWS_SECRET_ACCESS_KEY: 'secret', AWS_SESSION_TOKEN: 'env-token' };
  const { aws, count, files, set } = await withChain(variables);
  files(profile('default', 'FILEKEY'));
  await set(4);
  expect([count(), aws.calls.at(-1)]).toMatchObject([4, { key: 'ENVKEY', token: 'env-token' }]);
});

test("a profile's key is used once it is written, and read again once it is refused", async () => {
  const { aws, files, set, failure } = await withChain({ AWS_PROFILE: 'shop' });
  expect(await failure(4)).toMatchObject({
    message: expect.stringContaining('the server has no AWS credentials'),
    unchanged: true,
  });
  expect(aws.calls).toEqual([]);
  files(profile('default', 'OTHERKEY') + profile('shop', 'OLDKEY'));
  await set(4);
  expect(aws.calls.at(-1).key).toBe('OLDKEY');

  files(profile('shop', 'NEWKEY'));
  aws.intercept = ({ key }) => (key === 'OLDKEY' ? new Fault('InvalidClientTokenId', 'no such key', 403) : undefined);
  expect((await failure(5)).message).toContain('no such key');
  await set(5);
  expect(aws.calls.at(-1).key).toBe('NEWKEY');
});

test("a profile's role is assumed with its source's key, and kept", async () => {
  const { aws, files, set } = await withChain({ AWS_PROFILE: 'scaler' });
  const RoleArn = 'arn:aws:iam::123456789012:role/scaler';
  files(profile('base', 'BASEKEY'), `[profile scaler]\nrole_arn = ${RoleArn}\nsource_profile = base\n`);
  const Expiration = new Date(Date.now() + 3_600_000);
  const Credentials = { AccessKeyId: 'ROLEKEY', SecretAccessKey: 'secret', SessionToken: 'role-token', Expiration };
  aws.intercept = ({ action }) => (action === 'AssumeRole' ? { Credentials } : undefined);
  await set(4);
  await set(5);
  expect(aws.calls[0]).toMatchObject({ action: 'AssumeRole', key: 'BASEKEY', input: { RoleArn } });
  expect(new Set(aws.calls.slice(1).map(({ key, token }) => `${key} ${token}`))).toEqual(
    new Set(['ROLEKEY role-token']),
  );
});
