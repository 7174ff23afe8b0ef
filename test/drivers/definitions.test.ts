import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkDefinition } from '../../src/drivers/conformance.js';
import { DRIVERS } from '../../src/drivers/list.js';
import { powerOf } from '../../src/model/running-code.js';
import { startGroup, startService } from '../aws/fleets.js';
import { startStack } from '../openstack/stand-in.js';
import { ROOT, tempDir } from '../support/basics.js';
import { startEngine } from '../support/docker.js';
import { webProcesses } from '../support/drivers.js';
import { startCluster } from '../support/kubernetes.js';
import { SERVER_PAIR } from '../support/stand-in.js';
import { startFleet, webhookOn } from '../support/webhook-fleet.js';

const SOURCE = join(ROOT, 'src');
const FOLDERS = readdirSync(join(SOURCE, 'drivers')).filter((name) =>
  existsSync(join(SOURCE, 'drivers', name, 'definition.ts')),
);

/** The ways for code to name a driver. Some names are common words, which prose and other kinds of thing may use. */
function mentionsOf(name) {
  const common = ['none', 'process', 'script', 'webhook'].includes(name);
  const context = common ? String.raw`(?:\btype\b|[dD]river)[^\n;]{0,20}|case |\[` : '';
  return new RegExp(
    `/${name}/\\w+\\.js'|(?:${context})'${name}'|\\b${name}(?:Driver|Definition)|${name}DriverSpec`,
    'i',
  );
}

/** Where such a word is something else: a blueprint's kinds of operation, and a recipe's kinds of file. */
const isOtherThing = (file, line) => file.startsWith('cloudify/') && !/driver/i.test(line);

/** The list, stored data, and the one file where other scalers' targets become a document, as a user would write it. */
const EXCEPTIONS = ['drivers/list.ts', 'store/migrations.ts', 'import/targets.ts'];

/** A source that reads the pods of a driver's workload, with that driver's client. */
const BUILT_ON = { kubernetes: /^sources\/pod_metrics\// };

test('each driver is a folder, and only the list names it from outside', () => {
  expect([...DRIVERS.keys()]).toEqual(expect.arrayContaining(FOLDERS));
  expect(FOLDERS).toEqual(expect.arrayContaining(['none', 'docker']));
  for (const line of ["driver.type === 'process'", "where('driver', '=', 'process')", "from './process/driver.js'"])
    expect(line).toMatch(mentionsOf('process'));

  const files = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter(
    (file) => /\.tsx?$/.test(file) && !EXCEPTIONS.includes(file),
  );
  const found = files.flatMap((file) => {
    const others = FOLDERS.filter((name) => !file.startsWith(`drivers/${name}/`) && !BUILT_ON[name]?.test(file)).map(
      mentionsOf,
    );
    return readFileSync(join(SOURCE, file), 'utf8')
      .split('\n')
      .filter((line) => others.some((pattern) => pattern.test(line)) && !isOtherThing(file, line))
      .map((line) => `${file}: ${line.trim()}`);
  });
  expect(found).toEqual([]);
});

test('a driver of an unknown type needs the permission to run code', () => {
  expect(powerOf({ type: 'none' })).toBeUndefined();
  for (const type of ['nomad', 'constructor']) expect(powerOf({ type })).toContain('is not loaded');
});

/** `none` has no target to hold it to. */
const TRIALS = {
  aws_asg: () => startGroup(4),
  aws_ecs: () => startService(4),
  openstack_heat: () => startStack(4),
  async process() {
    const { driver, alive } = webProcesses();
    return { settings: driver, count: () => alive().length };
  },
  async script() {
    const cwd = tempDir();
    const settings = { cwd, create: 'mktemp "$TIDEMARK_INSTANCE.XXXX"', delete: 'rm -f "$TIDEMARK_INSTANCE".*' };
    return { settings, count: () => readdirSync(cwd).length };
  },
  async webhook() {
    const fleet = await startFleet(4);
    return { settings: webhookOn(fleet, 1), count: () => fleet.count };
  },
  async kubernetes() {
    const { url, state } = await startCluster({ replicas: 4 });
    const settings = { name: 'web', server: url, token: 'marked-token', ca: SERVER_PAIR.cert, namespace: 'shop' };
    return { settings, count: () => state.replicas };
  },
  async docker() {
    const { host, state } = await startEngine();
    return { settings: { host, image: 'shop/web', health: { command: 'true' } }, count: () => state.containers.length };
  },
};

test.each(FOLDERS.filter((name) => name !== 'none'))('the %s driver passes the conformance check', async (name) => {
  await expect(checkDefinition(DRIVERS.get(name), await TRIALS[name](), tempDir())).resolves.toBeUndefined();
});
