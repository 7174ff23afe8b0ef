import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import type { Readable } from 'node:stream';
import type { Crash } from '../../model/incidents.js';
import type { InstanceRecord } from '../../model/records.js';
import { systemClock } from '../../util/clock.js';
import { type Invocation, identifyShell, inNewSession, withoutTokens, wordsOf } from '../launch.js';
import { readTail, sizeOf } from '../log-files.js';
import { type Moment, secondsSince, thisMoment } from '../moment.js';
import {
  isAlive,
  killGroups,
  type ProcessIdentity,
  signalGroup,
  signalOf,
  waitForExit,
  waitForGroups,
} from '../process-identity.js';
import { stagesOf } from '../progress.js';

/** What is kept of a process from its launch. One that 0.1.0 started has none, and no parent shell. */
export type Launched = { parent: ProcessIdentity; since: Moment; logStart: number; oomKills: number };

/*
 * Only a parent learns how a process ended, and the server may be gone by then. So a shell stays as its parent, sits out
 * the signals to their group, and writes the status to a file. The inner shell says its process id, and becomes the
 * command that it reads from its input. If the server dies first, the pipe closes and nothing runs without a record.
 */
const PARENT = `trap : HUP INT QUIT TERM USR1 USR2; exec 2>/dev/null
/bin/sh -c 'echo $$ >&3; exec 3>&- 2>&1 /bin/sh -s'; echo $? >"$1.$$.status"`;
const MOST_OUTPUT_BYTES = 8192;

function quoted(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}

/** How many processes the kernel has killed for lack of memory, on the whole machine. It does not say which. */
function countOomKills(): number {
  try {
    return Number(/^oom_kill (\d+)/m.exec(readFileSync('/proc/vmstat', 'utf8'))?.[1] ?? 0);
  } catch {
    return 0;
  }
}

/** One process of an instance, whichever life of the server started it. */
export class Service {
  constructor(
    readonly identity: ProcessIdentity,
    private readonly launched: Launched | undefined,
    private readonly logFile: string,
  ) {}

  static of(instance: InstanceRecord, logFile: string): Service | undefined {
    const { pid, process_birth: birth } = instance.properties;
    if (typeof pid !== 'number' || typeof birth !== 'string') return undefined;
    return new Service({ pid, birth }, stagesOf<{ launched: Launched }>(instance).launched, logFile);
  }

  /** @param record Stores the process durably. The command runs only once this has resolved. */
  static launch(
    { command, ...place }: Invocation,
    logFile: string,
    record: (identity: ProcessIdentity, launched: Launched) => Promise<void>,
  ): Promise<Service> {
    return inNewSession([PARENT, 'tidemark', logFile], { ...place, logFile, listen: true }, async (shell) => {
      let said = '';
      for await (const piece of shell.stdio[3] as Readable) {
        said += piece;
        if (said.endsWith('\n')) break;
      }
      const identity = identifyShell(Number(said));
      const parent = identifyShell(shell.pid);
      const launched = { parent, since: thisMoment(), logStart: sizeOf(logFile), oomKills: countOomKills() };
      await record(identity, launched);
      // In braces, so that a command which arrives only in part does not run.
      shell.stdin?.write(`{ exec ${wordsOf(command).map(quoted).join(' ')} </dev/null; }\n`);
      return new Service(identity, launched, logFile);
    });
  }

  /** Tells it from the instance's other processes, in a file's name too. */
  get name(): string {
    return `${this.identity.pid}-${this.identity.birth.replace(/\W/g, '').slice(-12)}`;
  }

  get isAlive(): boolean {
    return isAlive(this.identity);
  }

  /** A process may have left its parent's group for one of its own, as `timeout` does. */
  private get leaders(): ProcessIdentity[] {
    return this.launched ? [this.identity, this.launched.parent] : [this.identity];
  }

  private file(kind: 'status' | 'process-signalled' | 'group-signalled'): string {
    return `${this.logFile}.${(this.launched?.parent ?? this.identity).pid}.${kind}`;
  }

  /**
   * Sends SIGTERM, unless that was done before: many workers take a second one to mean "die now". The note is a file,
   * written in the same instant, where a transaction would leave room for a crash between the two.
   */
  signalOnce(whom: 'process' | 'group'): void {
    if (whom === 'process' ? !this.isAlive : !this.leaders.some((leader) => signalGroup(leader, 0))) return;
    try {
      writeFileSync(this.file(`${whom}-signalled`), '', { flag: 'wx' });
    } catch (error) {
      // Any other failure, such as a full disk, must not keep the process from stopping.
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') return;
    }
    if (whom === 'process') process.kill(this.identity.pid, 'SIGTERM');
    else for (const leader of this.leaders) signalGroup(leader, 'SIGTERM');
  }

  /** Whether it and all that it started have ended within the time. */
  waitForAll(seconds: number, signal: AbortSignal): Promise<boolean> {
    return waitForGroups(this.leaders, seconds, signal);
  }

  kill(signal: AbortSignal): Promise<void> {
    return killGroups(this.leaders, signal);
  }

  tidy(): void {
    for (const kind of ['status', 'process-signalled', 'group-signalled'] as const)
      rmSync(this.file(kind), { force: true });
  }

  /** Its own output, without that of the processes before it. */
  lastOutput(): string {
    const { logFile, launched } = this;
    const size = sizeOf(logFile);
    // A log that has become shorter was rotated.
    const from = launched && launched.logStart <= size ? launched.logStart : 0;
    const cut = size - from > MOST_OUTPUT_BYTES ? '…' : '';
    return cut + withoutTokens(readTail(logFile, MOST_OUTPUT_BYTES, from)).trim();
  }

  /** For a process that has ended. `how` is such as "exit status 3", or undefined where nothing saw it end. */
  async ending(): Promise<Pick<Crash, 'exitStatus' | 'signal' | 'outOfMemory' | 'lived'> & { how?: string }> {
    const { launched } = this;
    if (launched) await waitForExit(launched.parent, 1);
    const written = readTail(this.file('status'), 16).trim();
    if (!launched || !written) return {};
    const endedAgo = systemClock.now() - statSync(this.file('status')).mtimeMs / 1000;
    const lived = Math.max(0, secondsSince(launched.since) - endedAgo);
    const exitStatus = Number(written);
    const signal = signalOf(exitStatus);
    const outOfMemory = signal === 'SIGKILL' && countOomKills() > launched.oomKills;
    const how = outOfMemory ? 'SIGKILL, probably for lack of memory' : (signal ?? `exit status ${exitStatus}`);
    return { how, exitStatus, signal, outOfMemory, lived };
  }
}
