import * as fs from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { inheritedEnvironment, launch } from '../../drivers/launch.js';
import { readTail, sizeOf } from '../../drivers/log-files.js';
import { groupIsAlive, isAlive, type ProcessIdentity, terminate } from '../../drivers/process-identity.js';
import { type Machine, type Places, RUNTIME_FOLDER, STOP_GRACE_SECONDS } from './machine.js';

/** Gives `fallback` where the file is not there. */
function unlessAbsent<T>(fallback: T, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return fallback;
    throw error;
  }
}

function withFile(file: string, flags: number, work: (handle: number) => number): number {
  return unlessAbsent(0, () => {
    const handle = fs.openSync(file, flags);
    try {
      return work(handle);
    } finally {
      fs.closeSync(handle);
    }
  });
}

function processOf({ state }: Places): ProcessIdentity | undefined {
  const recorded = readTail(join(state, 'process'), 1000);
  return recorded ? (JSON.parse(recorded) as ProcessIdentity) : undefined;
}

export class LocalMachine implements Machine {
  private watcher: fs.FSWatcher | undefined;

  async prepare(recordFolder: string): Promise<Places> {
    const folderFor = (use: string): string => fs.mkdtempSync(join(tmpdir(), `tidemark-${use}-`));
    return { control: folderFor('ctx'), cwd: folderFor('work'), state: recordFolder, runtime: RUNTIME_FOLDER };
  }

  async home(): Promise<string> {
    return homedir();
  }

  async read(file: string, from: number, mostBytes: number): Promise<Buffer> {
    const size = sizeOf(file);
    const start = from < 0 ? Math.max(0, size + from) : from;
    const buffer = Buffer.alloc(Math.max(0, Math.min(mostBytes, size - start)));
    if (buffer.length === 0) return buffer;
    const length = withFile(file, fs.constants.O_RDONLY, (handle) => fs.readSync(handle, buffer, { position: start }));
    return buffer.subarray(0, length);
  }

  async write(file: string, content: Buffer | string, executable = false): Promise<void> {
    fs.mkdirSync(dirname(file), { recursive: true });
    fs.writeFileSync(file, content, { mode: executable ? 0o755 : 0o666 });
  }

  async list(folder: string): Promise<string[]> {
    return unlessAbsent([], () => fs.readdirSync(folder));
  }

  async remove(...paths: string[]): Promise<void> {
    for (const path of paths) fs.rmSync(path, { recursive: true, force: true, maxRetries: 3, retryDelay: 5 });
  }

  async removeIfEmpty(folder: string): Promise<void> {
    await fs.promises.rmdir(folder).catch(() => undefined);
  }

  async wake(pipe: string, line: string): Promise<void> {
    withFile(pipe, fs.constants.O_RDWR | fs.constants.O_NONBLOCK, (handle) => fs.writeSync(handle, `${line}\n`));
  }

  async listen({ control }: Places, ring: () => void): Promise<void> {
    try {
      this.watcher = fs.watch(control, (_event, name) => name === 'bell' && ring()).on('error', ring);
    } catch {
      // Out of watches, or the folder has gone. The job is polled as well.
    }
  }

  async start({ control, cwd, state }: Places, script: string, env: Record<string, string>): Promise<void> {
    await launch({
      command: script,
      cwd,
      env: { ...inheritedEnvironment(), ...env },
      logFile: join(control, 'output'),
      record: async (identity) => {
        fs.writeFileSync(join(state, 'process.new'), JSON.stringify(identity));
        fs.renameSync(join(state, 'process.new'), join(state, 'process'));
      },
    });
  }

  async progress(places: Places): Promise<'unstarted' | 'running' | 'ended'> {
    const identity = processOf(places);
    if (identity && isAlive(identity)) return 'running';
    return fs.existsSync(join(places.state, 'status')) ? 'ended' : 'unstarted';
  }

  async lingers(places: Places): Promise<boolean> {
    const identity = processOf(places);
    return identity !== undefined && groupIsAlive(identity);
  }

  async stop(places: Places): Promise<void> {
    const identity = processOf(places);
    if (identity) await terminate(identity, STOP_GRACE_SECONDS);
  }

  close(): void {
    this.watcher?.close();
  }
}
