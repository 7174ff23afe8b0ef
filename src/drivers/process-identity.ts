import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { systemClock } from '../util/clock.js';

/** A process id alone is reused; with the moment of its start it names one process for good. */
export type ProcessIdentity = { pid: number; birth: string };

const HAS_PROC = existsSync('/proc/self/stat');
const BOOT_ID_FILE = '/proc/sys/kernel/random/boot_id';
export const BOOT_ID = existsSync(BOOT_ID_FILE) ? readFileSync(BOOT_ID_FILE, 'utf8').trim() : '';
const SHORTEST_PAUSE = 0.02;

function inspect(pid: number): { birth: string; zombie: boolean; group?: number } | undefined {
  try {
    if (HAS_PROC) {
      // The fields after the command's name, which may itself hold spaces and brackets.
      const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
      const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      return { birth: `${BOOT_ID}/${fields[19]}`, zombie: fields[0] === 'Z', group: Number(fields[2]) };
    }
    const env = { PATH: '/bin:/usr/bin', TZ: 'UTC', LC_ALL: 'C' };
    const listed = execFileSync('ps', ['-o', 'stat=', '-o', 'lstart=', '-p', String(pid)], { encoding: 'utf8', env });
    const [state = '', ...started] = listed.trim().split(/\s+/);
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

/** The signal that an exit status stands for. Shells and Docker give 128 more than its number. */
export function signalOf(status: number): string | undefined {
  return Object.entries(constants.signals).find(([, number]) => number === status - 128)?.[0];
}

export function isAlive({ pid, birth }: ProcessIdentity): boolean {
  const found = inspect(pid);
  return found?.birth === birth && !found.zombie;
}

/** A group outlives its leader, and its id is not given out again while it has a member. */
export function signalGroup({ pid, birth }: ProcessIdentity, signal: NodeJS.Signals | 0): boolean {
  if (!birth.startsWith(`${BOOT_ID}/`) || (inspect(pid)?.birth ?? birth) !== birth) return false;
  try {
    return process.kill(-pid, signal);
  } catch {
    return false;
  }
}

/**
 * A member of the group that lives, or nothing. In a container whose first process reaps nothing, a group of zombies
 * still takes signals. Without /proc the members cannot be listed, and the leader stands for them.
 */
function livingMember(leader: ProcessIdentity): ProcessIdentity | undefined {
  if (isAlive(leader)) return leader;
  if (!signalGroup(leader, 0)) return undefined;
  if (!HAS_PROC) return leader;
  for (const pid of readdirSync('/proc').map(Number).filter(Number.isInteger)) {
    const found = inspect(pid);
    if (found?.group === leader.pid && !found.zombie) return { pid, birth: found.birth };
  }
  return undefined;
}

export function groupIsAlive(leader: ProcessIdentity): boolean {
  return livingMember(leader) !== undefined;
}

/**
 * Waits in real time, since it is the operating system that is waited for. It looks again after a tenth of the time
 * so far, so that a short wait ends promptly and one of hours costs next to nothing. False where the time ran out.
 */
export async function waitUntil(
  isDone: () => boolean | Promise<boolean>,
  seconds: number,
  signal?: AbortSignal,
  longestPause = 1,
): Promise<boolean> {
  const began = systemClock.monotonic();
  while (!(await isDone())) {
    const waited = systemClock.monotonic() - began;
    if (waited >= seconds) return false;
    await systemClock.sleep(Math.min(longestPause, Math.max(SHORTEST_PAUSE, waited / 10), seconds - waited), signal);
  }
  return true;
}

export function waitForExit(identity: ProcessIdentity, seconds: number, signal?: AbortSignal): Promise<boolean> {
  return waitUntil(() => !isAlive(identity), seconds, signal);
}

/** A shell that leads a group dies at once, while the service under it is still draining. */
export function waitForGroups(leaders: ProcessIdentity[], seconds: number, signal?: AbortSignal): Promise<boolean> {
  // To find a member takes a look at every process, so one is followed for as long as it lives.
  let member: ProcessIdentity | undefined;
  const areEmpty = (): boolean => {
    if (!member || !isAlive(member)) member = leaders.map(livingMember).find(Boolean);
    return member === undefined;
  };
  return waitUntil(areEmpty, seconds, signal);
}

export async function killGroups(leaders: ProcessIdentity[], signal?: AbortSignal): Promise<void> {
  for (const leader of leaders) signalGroup(leader, 'SIGKILL');
  if (!(await waitForGroups(leaders, 5, signal)) && (HAS_PROC || leaders.some(isAlive)))
    throw new Error(`process ${leaders[0]?.pid} outlived SIGKILL`);
}

/** Ends a process and all that it started in its group: SIGTERM, and after `grace` seconds SIGKILL. */
export async function terminate(identity: ProcessIdentity, grace: number): Promise<void> {
  if (signalGroup(identity, 'SIGTERM') && !(await waitForGroups([identity], grace))) await killGroups([identity]);
}
