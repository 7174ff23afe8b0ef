// Starts each real platform, runs its tests, and stops it: `npm run test:platforms [-- PLATFORM...]`.
// One whose variable is set already is used as it is.
import { spawnSync } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Each has a script of its name here, whose `start FOLDER` prints NAME=VALUE lines. */
const PLATFORMS = {
  kubernetes: { variable: 'TIDEMARK_TEST_KUBECONFIG', tests: ['kubernetes'] },
  openstack: { variable: 'TIDEMARK_TEST_OPENSTACK', tests: ['test/platforms/openstack'] },
};
const HERE = fileURLToPath(new URL('.', import.meta.url));
const CACHE = process.env.TIDEMARK_TEST_PLATFORMS_DIR ?? join(homedir(), '.cache', 'tidemark-platforms');

function test(name, variables) {
  const args = ['vitest', 'run', '--project', 'default', ...PLATFORMS[name].tests];
  const env = { ...process.env, ...variables, TIDEMARK_TEST_PLATFORMS: '1' };
  return spawnSync('npx', args, { cwd: join(HERE, '../..'), env, stdio: 'inherit' }).status === 0;
}

function startAndTest(name) {
  const options = { stdio: ['ignore', 'pipe', 'inherit'], encoding: 'utf8' };
  const script = (action) => spawnSync('bash', [join(HERE, `${name}.sh`), action, join(CACHE, name)], options);
  try {
    const { status, stdout } = script('start');
    const variables = Object.fromEntries([...stdout.matchAll(/^(\w+)=(.*)$/gm)].map(([, key, value]) => [key, value]));
    // Without its variable, the tests would pass on a stand-in.
    if (status === 0 && variables[PLATFORMS[name].variable]) return test(name, variables);
    console.error(`${name} did not start; the top of test/platforms/${name}.sh says what it needs`);
    return false;
  } finally {
    script('stop');
  }
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PLATFORMS);
const unknown = names.find((name) => !Object.hasOwn(PLATFORMS, name));
if (unknown) {
  console.error(`there is no platform "${unknown}", only ${Object.keys(PLATFORMS).join(' and ')}`);
  process.exit(2);
}
// Ctrl-C ends the child that is running. This process stays to stop the servers.
process.on('SIGINT', () => process.exit(130));
for (const name of names) {
  const passed = process.env[PLATFORMS[name].variable] ? test(name, {}) : startAndTest(name);
  if (!passed) process.exitCode = 1;
  await new Promise(setImmediate);
}
