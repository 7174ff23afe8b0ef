import { fileURLToPath } from 'node:url';

/** The `ctx` command, the Python package and the modules' host, which are shipped as they are. */
export const RUNTIME_FOLDER = fileURLToPath(new URL('../../../runtime', import.meta.url));
export const STOP_GRACE_SECONDS = 5;

/** The folders of one job, on the machine that runs it. */
export interface Places {
  /** The script, its output and its `ctx` calls. Any of them may hold a secret, so it is not in the data folder. */
  control: string;
  cwd: string;
  /** The process's identity and exit status. */
  state: string;
  runtime: string;
}

/** The job may well be running still, so it must be found again and not started anew. */
export class ConnectionLost extends Error {}

/** Where a job runs: here, or over SSH. */
export interface Machine {
  /** @param recordFolder The attempt's folder in the server's data folder. */
  prepare(recordFolder: string): Promise<Places>;
  home(): Promise<string>;
  /** A negative `from` counts from the end. Empty where there is no such file. */
  read(file: string, from: number, mostBytes: number): Promise<Buffer>;
  /** Makes the folders above it too. */
  write(file: string, content: Buffer | string, executable?: boolean): Promise<void>;
  list(folder: string): Promise<string[]>;
  remove(...paths: string[]): Promise<void>;
  removeIfEmpty(folder: string): Promise<void>;
  /** Writes a line to a named pipe, without waiting for a reader. */
  wake(pipe: string, line: string): Promise<void>;
  /** Until `close`, calls `ring` when the job writes to its `bell` file, as it does for each `ctx` call and at its end. A write may be missed. */
  listen(places: Places, ring: () => void): Promise<void>;
  /** Runs shell text in a process group of its own, which outlives the server. */
  start(places: Places, script: string, env: Record<string, string>): Promise<void>;
  progress(places: Places): Promise<'unstarted' | 'running' | 'ended'>;
  /** Whether anything in the job's process group is left. */
  lingers(places: Places): Promise<boolean>;
  stop(places: Places): Promise<void>;
  close(): void;
}

/** One word of a shell command, whatever it holds. */
export function shellWord(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}
