import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { systemClock } from '../util/clock.js';

/** A process id alone is reused; with the moment of its start it names one process for good. */
export interface ProcessIdentity {
  pid: number;
  birth: string;
}

const HAS_PROC = existsSync('/proc/self/stat');
const BOOT_ID_FILE = '/proc/sys/kernel/random/boot_id';
const BOOT_ID = existsSync(BOOT_ID_FILE) ? readFileSync(BOOT_ID_FILE, 'utf8').trim() : '';
const POLL_SECONDS = 0.02;

function inspect(pid: number): { birth: string; zombie: boolean; group?: number } | undefined {
  try {
    if (HAS_PROC) {
      // The fields after the command's name, which may itself hold spaces and brackets.
      const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
      const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      return { birth: `${BOOT_ID}/${fields[19]}`, zombie: fields[0] === 'Z', group: Number(fields[2]) };
    }
    const env = { PATH: '/bin:/usr/bin', TZ: 'UTC', LC_ALL: 'C' };
    const [state = '', ...started] = execFileSync('ps', ['-o', 'stat=', '-o', 'lstart=', '-p', String(pid)], {
      encoding: 'utf8',
      env,
    })
      .trim()
      .split(/\s+/);
    return { birth: `/${started.join(' ')}`, zombie: state.startsWith('Z') };
  } catch (error) {
    // Being out of file handles says nothing about the process, and must not be read as its death.
    const { code, status } = error as { code?: string; status?: number };
    if (code === 'ENOENT' || code === 'ESRCH' || status === 1) return undefined;
    throw error;
  }
}

export function identify(pid: number): ProcessIdentity | undefined {
  const found = inspect(pid);
  return found && { pid, birth: found.birth };
}

export function isAlive({ pid, birth }: ProcessIdentity): boolean {
  const found = inspect(pid);
  return found?.birth === birth && !found.zombie;
}

/** A group outlives its leader, and its id is not given out again while it has a member. */
function signalGroup({ pid, birth }: ProcessIdentity, signal: NodeJS.Signals | 0): boolean {
  if (!birth.startsWith(`${BOOT_ID}/`) || (inspect(pid)?.birth ?? birth) !== birth) return false;
  try {
    return process.kill(-pid, signal);
  } catch {
    return false;
  }
}

/** In a container whose first process reaps nothing, a group of zombies still takes signals. */
export function groupIsAlive(identity: ProcessIdentity): boolean {
  if (isAlive(identity)) return true;
  if (!signalGroup(identity, 0)) return false;
  const members = HAS_PROC ? readdirSync('/proc').filter((entry) => /^\d+$/.test(entry)) : undefined;
  return (
    members?.map((pid) => inspect(Number(pid))).some((found) => found?.group === identity.pid && !found.zombie) ?? true
  );
}

/** Waits in real time, since it is the operating system that is waited for. */
export async function waitForExit(identity: ProcessIdentity, seconds: number, signal?: AbortSignal): Promise<void> {
  const deadline = systemClock.monotonic() + seconds;
  for (
    let pause = POLL_SECONDS;
    isAlive(identity) && systemClock.monotonic() < deadline;
    pause = Math.min(0.25, pause * 1.5)
  ) {
    await systemClock.sleep(pause, signal);
  }
}

/** Ends a process and all that it started in its group: SIGTERM, and after `grace` seconds SIGKILL. */
export async function terminate(identity: ProcessIdentity, grace: number, signal?: AbortSignal): Promise<void> {
  const deadline = systemClock.monotonic() + grace;
  if (!signalGroup(identity, 'SIGTERM')) return;
  // A shell that leads the group dies at once, while the service under it is still draining.
  while (groupIsAlive(identity) && systemClock.monotonic() < deadline) await systemClock.sleep(POLL_SECONDS, signal);
  signalGroup(identity, 'SIGKILL');
  await waitForExit(identity, 5, signal);
  if (isAlive(identity)) throw new Error(`process ${identity.pid} outlived SIGKILL`);
}
