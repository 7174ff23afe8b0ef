import { spawn } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { complete } from '../../src/cli/completion/complete.js';
import { createProgram } from '../../src/cli/program.js';
import { freePort } from '../../src/net/listen.js';
import { PASSWORD } from '../support/api.js';
import { fileIn, findProgram, needs, tempDir, until } from '../support/basics.js';
import { MAIN } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

async function serving() {
  const server = await startTestServer();
  await server.apply(shop());
  return { TIDEMARK_URL: server.url, TIDEMARK_PASSWORD: PASSWORD };
}

test('commands, options, choices, files and names are offered where each belongs', async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const [name, value] of Object.entries(await serving())) vi.stubEnv(name, value);
  const offered = async (line: string) => {
    const { kind, words } = await complete(createProgram(), line.split(' '));
    return kind === 'words' ? words.map(([word]) => word).join(' ') : `<${kind}>`;
  };
  const expected = {
    de: 'demo delete deployments decisions',
    _: '',
    '--json groups ': 'attach detach list help',
    'help groups a': 'attach',
    'pause --': '--only --for --reason --help --version --json --ca-file',
    'pause --only ': 'in out',
    'pause --only=o': 'out',
    'pause --for ': '',
    'pause --reason web shop ': 'web',
    'pause shop web ': '',
    'schema ': 'document groups test',
    'apply -i a=b ': '<files>',
    'test a.yaml b.yaml ': '<files>',
    'status --ca-file ': '<files>',
    'serve --data-dir ': '<folders>',
    'explain ': 'shop',
    'explain other ': '',
    'history shop --node ': 'web',
    'logs shop ': 'web_1 web_2',
    'groups detach shop ': 'scaling',
  };
  for (const [line, words] of Object.entries(expected))
    expect((await offered(line)).split(' ').sort(), line).toEqual(words.split(' ').sort());
  vi.stubEnv('TIDEMARK_URL', `http://127.0.0.1:${await freePort()}`);
  expect(await offered('explain ')).toBe('');
});

const SHELLS = {
  bash: ['bash --norc', 'source <(tidemark completion bash)'],
  zsh: ['zsh -f', 'bindkey -e; autoload -U compinit; compinit -uD; source <(tidemark completion zsh)'],
  fish: ['fish --no-config', 'set fish_autosuggestion_enabled 0; tidemark completion fish | source'],
};

test.for(Object.keys(SHELLS))('Tab completes a line in a real %s', async (shell, context) => {
  needs(context, shell, findProgram(shell) && findProgram('script'));
  const cwd = tempDir();
  mkdirSync(join(cwd, 'bin'));
  symlinkSync(MAIN, join(cwd, 'bin/tidemark'));
  fileIn(cwd, 'my shop.yaml', '');
  const [command, setUp] = SHELLS[shell];
  const env = {
    ...(await serving()),
    PATH: `${cwd}/bin:${process.env.PATH}`,
    HOME: cwd,
    TERM: 'vt100',
    SHELL: '/bin/sh',
  };
  // `script` gives the shell a terminal.
  const child = spawn('script', ['-qc', command, '/dev/null'], { cwd, env });
  onTestFinished(() => void child.kill('SIGKILL'));
  let screen = '';
  child.stdout.on('data', (data) => (screen += data));
  const enter = async (keys: string) => {
    screen = '';
    // Ctrl-A goes to the start, so that the completed line is printed and not run.
    child.stdin.write(`${keys}\x01printf '<%s>' \x05 end\r`);
    return (await until(() => /<tidemark>(.*)<end>/.exec(screen), `${shell} to print ${JSON.stringify(keys)}`))[1];
  };
  child.stdin.write(`${setUp}; printf '<%s>' ready\r`);
  await until(() => screen.includes('<ready>'));
  expect(await enter('tidemark paus\t--reason "a b" --only=o\tsh\t')).toBe('<pause><--reason><a b><--only=out><shop>');
  expect(await enter('tidemark apply -i a=b --di\tmy\t')).toBe('<apply><-i><a=b><--diff><my shop.yaml>');
  child.stdin.end('exit\r');
  // A shell writes its history as it ends, into the folder that is about to be deleted.
  await until(() => child.exitCode !== null);
});
