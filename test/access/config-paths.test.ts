import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/server/config.js';
import { fileIn, tempDir } from '../support/basics.js';

const loaded = (folder, settings, flags = {}) =>
  loadConfig(flags, {}, fileIn(folder, 'config.yaml', JSON.stringify(settings)));

test.each(['roles_file', 'userstore_file', 'bindings_file', 'known_hosts_file', 'redis_ca_file', 'secrets_key_file'])(
  '%s is found beside the configuration',
  (key) => {
    const folder = tempDir();
    const path = fileIn(folder, 'given.yaml', '');
    expect(loaded(folder, { [key]: 'given.yaml' })[key]).toBe(path);
  },
);

test('the working folder still serves a flag, a file that is only there, and new data', () => {
  const folder = tempDir();
  const settings = { roles_file: 'package.json', bindings_file: 'absent.yaml', data_dir: 'absent' };
  expect(loaded(folder, settings, { userstore_file: 'config.yaml' })).toMatchObject({
    roles_file: resolve('package.json'),
    bindings_file: join(folder, 'absent.yaml'),
    data_dir: resolve('absent'),
    userstore_file: resolve('config.yaml'),
  });
});
