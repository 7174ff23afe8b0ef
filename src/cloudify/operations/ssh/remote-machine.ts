import { isUtf8 } from 'node:buffer';
import { readdir, readFile } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { truncate } from '../../../util/text.js';
import { type Machine, type Places, RUNTIME_FOLDER, STOP_GRACE_SECONDS, shellWord as word } from '../machine.js';
import { Connection, type Result, type SshTarget } from './connection.js';

/** Up to this size, text is written by the open shell. */
const MOST_INLINE_BYTES = 256 * 1024;

/*
 * `running` reads the job's process group and id. An id is reused, so the command line must name the job's folder.
 * Where nothing reaps them, zombies still take signals, so /proc is asked where there is one.
 */
const FUNCTIONS = `running() {
  [ -s "$1/process" ] && read -r group pid <"$1/process" || return 1
  if [ -e /proc/self/stat ]; then grep -qsF "$1" "/proc/$pid/cmdline"; else kill -0 "$pid"; fi
}
lingers() {
  [ -s "$1/process" ] && read -r group pid <"$1/process" || return 1
  if [ -e /proc/self/stat ]; then cat /proc/[0-9]*/stat | grep -qE "\\) [^Z] [0-9]+ $group "; else kill -s 0 -- "-$group"; fi
}
stop() {
  running "$1" && kill -s TERM -- "-$group" || return 0
  tenths=0
  while lingers "$1" && [ $tenths -lt ${STOP_GRACE_SECONDS * 10} ]; do
    if sleep 0.1; then tenths=$((tenths + 1)); else sleep 1; tenths=$((tenths + 10)); fi
  done
  kill -s KILL -- "-$group" || :
}
trap '[ -z "$relay" ] || kill $relay' EXIT
trap exit HUP PIPE TERM`;

/** A host that is reached over SSH. It needs only a POSIX shell and the usual utilities. */
export class RemoteMachine implements Machine {
  private constructor(private readonly connection: Connection) {}

  static async connect(target: SshTarget, signal: AbortSignal): Promise<RemoteMachine> {
    const connection = await Connection.open(target, signal);
    await connection.run(FUNCTIONS);
    return new RemoteMachine(connection);
  }

  async prepare(): Promise<Places> {
    const folderFor = (use: string): Promise<string> =>
      this.must(`mktemp -d "\${TMPDIR:-/tmp}/tidemark-${use}-XXXXXXXX"`);
    const [control, cwd] = await Promise.all([folderFor('ctx'), folderFor('work')]);
    const runtime = `${control}/runtime`;
    const shipped = (await readdir(RUNTIME_FOLDER, { recursive: true })).filter((name) =>
      /(\.py|\.sh|\/ctx)$/.test(name),
    );
    await Promise.all(
      shipped.map(async (name) =>
        this.write(`${runtime}/${name}`, await readFile(join(RUNTIME_FOLDER, name)), name.startsWith('bin/')),
      ),
    );
    return { control, cwd, state: control, runtime };
  }

  home(): Promise<string> {
    return this.must('echo "$HOME"');
  }

  async read(file: string, from: number, mostBytes: number): Promise<Buffer> {
    const start = from < 0 ? -from : `+${from + 1}`;
    return (await this.connection.run(`tail -c ${start} ${word(file)} 2>/dev/null | head -c ${mostBytes}`)).output;
  }

  async write(file: string, content: Buffer | string, executable = false): Promise<void> {
    const bytes = Buffer.from(content);
    const folder = word(posix.dirname(file));
    const writing = (source: string): string =>
      `{ [ -d ${folder} ] || mkdir -p ${folder}; } && ${source} >${word(file)}${executable ? ` && chmod 755 ${word(file)}` : ''}`;
    if (bytes.length <= MOST_INLINE_BYTES && isUtf8(bytes) && !bytes.includes(0))
      await this.must(writing(`printf %s ${word(bytes.toString())}`));
    else this.succeeded(await this.connection.runApart(`exec /bin/sh -c ${word(writing('cat'))}`, bytes));
  }

  async list(folder: string): Promise<string[]> {
    return (await this.connection.run(`ls ${word(folder)} 2>/dev/null`)).output.toString().split('\n').filter(Boolean);
  }

  async remove(...paths: string[]): Promise<void> {
    await this.must(`rm -rf ${paths.map(word).join(' ')}`);
  }

  async removeIfEmpty(folder: string): Promise<void> {
    await this.connection.run(`rmdir ${word(folder)}`);
  }

  async wake(pipe: string, line: string): Promise<void> {
    await this.connection.run(`[ -p ${word(pipe)} ] && echo ${word(line)} 1<>${word(pipe)}`);
  }

  /** The bell becomes a new pipe, since a relay from a connection that was lost may still be reading the old one. */
  async listen({ control }: Places, ring: () => void): Promise<void> {
    const [fresh, bell] = [word(`${control}/bell.new`), word(`${control}/bell`)];
    this.connection.onNotice = ring;
    await this.connection.run(
      `rm -f ${fresh}; mkfifo ${fresh} && mv -f ${fresh} ${bell} && { cat <>${bell} >&4 2>&4 & relay=$!; }`,
    );
  }

  /** The environment goes over standard input, where no other user of the host can see it. */
  async start({ cwd, state }: Places, script: string, env: Record<string, string>): Promise<void> {
    const exports = Object.entries(env).map(([name, value]) => `command export ${name}=${word(value)}\n`);
    // In braces, so that nothing runs unless all of it has arrived.
    const text = `{ cd ${word(cwd)} || exit\n${exports.join('')}/bin/sh -c ${word(script)} </dev/null &\necho $$ $! >${word(`${state}/process`)}; }\n`;
    this.succeeded(await this.connection.runApart('exec /bin/sh', text));
  }

  /** A folder that has gone, as after a reboot, says nothing of whether the job ran. It is not run again. */
  async progress({ state }: Places): Promise<'unstarted' | 'running' | 'ended'> {
    if (await this.holds(`running ${word(state)}`)) return 'running';
    return (await this.holds(`[ -d ${word(state)} ] && [ ! -e ${word(`${state}/process`)} ]`)) ? 'unstarted' : 'ended';
  }

  lingers({ state }: Places): Promise<boolean> {
    return this.holds(`lingers ${word(state)}`);
  }

  async stop({ state }: Places): Promise<void> {
    await this.connection.run(`stop ${word(state)}`);
  }

  close(): void {
    this.connection.close();
  }

  private async holds(condition: string): Promise<boolean> {
    return (await this.connection.run(condition)).status === 0;
  }

  private async must(text: string): Promise<string> {
    return this.succeeded(await this.connection.run(text));
  }

  private succeeded({ status, output }: Result): string {
    const text = output.toString().trim();
    if (status !== 0) throw new Error(`on ${this.connection.name}: ${truncate(text, 300) || `status ${status}`}`);
    return text;
  }
}
