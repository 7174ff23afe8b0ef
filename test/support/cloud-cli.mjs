// Stands in for `openstack`: node cloud-cli.mjs FOLDER PROGRAM ARGUMENTS. Each machine is a file in FOLDER.
// A file named fail-<command> there makes that command fail once, after it has done its work.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const [folder, program, ...words] = process.argv.slice(2);
const all = () =>
  readdirSync(folder)
    .filter((file) => file.endsWith('.json'))
    .map((file) => JSON.parse(readFileSync(join(folder, file), 'utf8')));
const save = (machine) => writeFileSync(join(folder, `${machine.id}.json`), JSON.stringify(machine));
const happens = (name) => existsSync(join(folder, name)) && !rmSync(join(folder, name));

function fail(message) {
  console.error(message);
  process.exit(254);
}

const find = (id) => all().find((machine) => machine.id === id) ?? fail(`there is no server ${id}`);
const one = (flag) => (words.includes(flag) ? words[words.indexOf(flag) + 1] : fail(`${flag} is required`));

/** Each command with the flags that it is given here, all of which the real one has. */
const COMMANDS = {
  'openstack server list': [
    '--name -f -c',
    () =>
      all()
        .filter(({ name }) => new RegExp(one('--name')).test(name))
        .map(({ id }) => id)
        .join('\n'),
  ],
  'openstack server create': [
    '--image --flavor --network --property -f -c',
    () => {
      const id = crypto.randomUUID();
      save({ id, name: words.at(-1), flavor: one('--flavor'), status: happens('no-valid-host') ? 'ERROR' : 'ACTIVE' });
      return id;
    },
  ],
  'openstack server show': [
    '-f -c',
    () => ({ addresses: "{'private': ['fd00::7', '10.0.0.7']}", ...find(words.at(-1)) })[one('-c')],
  ],
  'openstack server delete': ['--wait', () => rmSync(join(folder, `${find(words.at(-1)).id}.json`))],
};

const line = `${program} ${words.join(' ')}`;
const [command, [flags, run]] =
  Object.entries(COMMANDS).find(([name]) => line.startsWith(`${name} `)) ?? fail(`invalid choice: ${line}`);
const unknown = words.find((word) => word.startsWith('-') && !flags.split(' ').includes(word));
if (unknown) fail(`Unknown options: ${unknown}`);
if (!process.env.OS_APPLICATION_CREDENTIAL_SECRET) fail('no credentials');
const output = run();
if (happens(`fail-${command.split(' ').at(-1)}`)) fail('the connection was reset');
if (output) console.log(output);
