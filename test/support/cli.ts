import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort } from '../../src/net/listen.js';
import { systemClock } from '../../src/util/clock.js';
import { seedAdmin } from './admin.js';
import { Api, PASSWORD } from './api.js';
import { ROOT, tempDir, until } from './basics.js';
import { asEnvironment, IN_PRODUCTION, productionSettings } from './production.js';

/** The variable can name the command of an installed package, to follow the guides with that. */
export const MAIN = process.env.TIDEMARK_TEST_COMMAND ?? join(ROOT, 'dist/cli/main.js');

export function run(program: string, args: string[], { input = '', ...options } = {}) {
  return new Promise<{ code: number; stdout: string; stderr: string }>((resolve) => {
    const child = execFile(program, args, { maxBuffer: 2 ** 26, ...options }, (error, stdout, stderr) =>
      resolve({ code: error ? Number(error.code ?? -1) : 0, stdout: String(stdout), stderr: String(stderr) }),
    );
    child.stdin?.on('error', () => undefined).end(input);
  });
}

/** Runs the built command, with none of this process's TIDEMARK_ variables. */
export function tidemark(args: string[], { env = {}, ...options } = {}) {
  return run(process.execPath, [MAIN, ...args], {
    ...options,
    env: { PATH: process.env.PATH, TIDEMARK_HOME: '/nonexistent', ...env },
  });
}

/** The built server as a process of its own, on the real clock. */
export class ServerProcess extends Api {
  home = tempDir();
  dataDir = join(this.home, 'data');
  child: ChildProcess;
  stdout = '';
  stderr = '';
  graphitePort: number;
  private port = 0;

  constructor(private options: { command?: string; args?: string[]; env?: object; nodeArgs?: string[] }) {
    super();
  }

  async start() {
    const { command = 'serve', args = [], env = {}, nodeArgs = [] } = this.options;
    // A test that gives the password gets a true first start.
    if (!this.child && command === 'serve' && !('TIDEMARK_ADMIN_PASSWORD' in env)) {
      const place = { data_dir: this.dataDir, database_url: env.TIDEMARK_DATABASE_URL };
      // Where the database cannot be used, it is for the server to say so.
      await seedAdmin(place, systemClock).catch(() => undefined);
    }
    this.port ||= await freePort();
    this.stdout = '';
    this.child = spawn(
      process.execPath,
      [
        ...nodeArgs,
        MAIN,
        command,
        '--json',
        '--data-dir',
        this.dataDir,
        command === 'serve' ? '--port' : '--worker-port',
        String(this.port),
        ...args,
      ],
      {
        env: { PATH: process.env.PATH, TIDEMARK_HOME: this.home, TIDEMARK_ADMIN_PASSWORD: PASSWORD, ...env },
      },
    );
    for (const stream of ['stdout', 'stderr']) this.child[stream].on('data', (data) => (this[stream] += data));
    const line = await until(() => {
      if (this.child.exitCode !== null) throw new Error(`the server ended: ${this.stderr}`);
      return this.stdout.split('\n').find((candidate) => candidate.startsWith('{"url"'));
    }, 'the server to listen');
    ({ url: this.url, graphite_port: this.graphitePort } = JSON.parse(line));
  }

  get running() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  async kill(signal: NodeJS.Signals = 'SIGKILL') {
    if (!this.running) return;
    this.child.kill(signal);
    await once(this.child, 'close');
  }

  /** The command as this machine's account runs it, with no credentials given. */
  cli(...args: string[]) {
    return tidemark(args, { env: { TIDEMARK_HOME: this.home, TIDEMARK_URL: this.url } });
  }
}

export async function startServerProcess(options = {}) {
  const server = new ServerProcess({
    ...options,
    env: { ...(IN_PRODUCTION && asEnvironment(await productionSettings())), ...options.env },
  });
  onTestFinished(() => server.kill());
  await server.start();
  return server;
}
