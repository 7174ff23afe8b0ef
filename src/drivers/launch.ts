import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from '../model/driver-parts.js';
import type { InstanceRecord } from '../model/records.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { FatalDriverError, type OperationContext } from './driver.js';
import { identify, type ProcessIdentity } from './process-identity.js';

/** What drivers that run commands need to know of the server. */
export interface Host {
  dataDir: string;
  /** Where instances push their samples. */
  url(): string;
  /** The certificate that they must trust for it, under TLS. */
  caFile?: string;
  outbound: OutboundPolicy;
}

export interface Invocation {
  command: Command;
  cwd: string;
  env: Record<string, string>;
}

interface Launch extends Invocation {
  logFile: string;
  /** Where given, the command's exit status is written here, for a server that is no longer its parent. */
  statusFile?: string;
  /** Records the process durably. The command runs only once this has resolved. */
  record(identity: ProcessIdentity): Promise<void>;
}

/*
 * The shell waits for a line on its input before it runs the command. If the server dies first,
 * the pipe closes and the shell leaves, so no command ever runs without a record of its process.
 */
const GATE = 'read -r _ || exit 0; exec </dev/null;';
const BECOME_COMMAND = `${GATE} exec "$@"`;
const REPORT_STATUS = `${GATE} file=$1; shift; ("$@"); echo $? >"$file"`;

export function wordsOf(command: Command): string[] {
  return typeof command === 'string' ? ['/bin/sh', '-c', command] : command;
}

/**
 * Runs `sh -c` in a session of its own, so that it outlives the server. Its input is a pipe, which `feed` may write to
 * and which is then closed. Descriptor 3 is a pipe from it, where `listen` is set.
 */
export async function inNewSession<T>(
  shellArguments: string[],
  { cwd, env, logFile, listen }: Omit<Launch, 'command' | 'record'> & { listen?: boolean },
  feed: (shell: ChildProcess) => Promise<T>,
): Promise<T> {
  if (!existsSync(cwd)) throw new FatalDriverError(`the folder ${cwd} does not exist`);
  mkdirSync(dirname(logFile), { recursive: true });
  const log = openSync(logFile, 'a');
  const stdio: StdioOptions = listen ? ['pipe', log, log, 'pipe'] : ['pipe', log, log];
  const shell = spawn('/bin/sh', ['-c', ...shellArguments], { cwd, env, detached: true, stdio });
  closeSync(log);
  await once(shell, 'spawn');
  shell.unref();
  // The process may be stopped before it reads its input.
  shell.stdin?.on('error', () => undefined);
  try {
    return await feed(shell);
  } finally {
    shell.stdin?.end();
  }
}

export function identifyShell(pid: number | undefined): ProcessIdentity {
  const identity = pid ? identify(pid) : undefined;
  if (!identity) throw new Error('the shell ended before it could run the command');
  return identity;
}

/** Starts a command that outlives the server. */
export function launch({ command, statusFile, record, ...place }: Launch): Promise<ProcessIdentity> {
  const wrapper = statusFile ? [REPORT_STATUS, 'sh', statusFile] : [BECOME_COMMAND, 'sh'];
  return inNewSession([...wrapper, ...wordsOf(command)], place, async (shell) => {
    const identity = identifyShell(shell.pid);
    await record(identity);
    shell.stdin?.write('go\n');
    return identity;
  });
}

/** Relative to the document's folder, where the server has it, and else to the server's own. */
export function workingFolder(cwd: string | undefined, { deployment: { baseDir } }: OperationContext): string {
  return resolve(baseDir !== undefined && existsSync(baseDir) ? baseDir : '.', cwd ?? '.');
}

/** All else in the server's environment stays there, since any of it may be a secret. */
const INHERITED = ['PATH', 'HOME', 'USER', 'LOGNAME', 'LANG', 'LC_ALL', 'TZ', 'TMPDIR'];

export function inheritedEnvironment(): Record<string, string> {
  return Object.fromEntries(
    INHERITED.flatMap((name) => (process.env[name] === undefined ? [] : [[name, process.env[name]]])),
  );
}

export function namesOf({ tenant, deployment, node, instance }: InstanceRecord): Record<string, string> {
  return { TIDEMARK_TENANT: tenant, TIDEMARK_DEPLOYMENT: deployment, TIDEMARK_NODE: node, TIDEMARK_INSTANCE: instance };
}

/** Hides any push token, for output whose own token is no longer known. */
export function withoutTokens(text: string): string {
  return text.replace(/tmk_[0-9a-f]{16}_[0-9a-f]+/g, '***');
}

type Caller = Pick<OperationContext, 'instance' | 'pushToken'>;

/** Tells a command which instance it works for, and how to push its samples. */
export async function instanceEnvironment(
  context: Caller,
  host: Host,
  own: Record<string, string>,
): Promise<Record<string, string>> {
  return { TIDEMARK_URL: host.url(), ...own, TIDEMARK_TOKEN: await context.pushToken(), ...namesOf(context.instance) };
}

export async function commandEnvironment(
  context: Caller,
  host: Host,
  own: Record<string, string>,
): Promise<Record<string, string>> {
  const trust: Record<string, string> = host.caFile
    ? { TIDEMARK_CA_FILE: host.caFile, NODE_EXTRA_CA_CERTS: host.caFile }
    : {};
  return { ...inheritedEnvironment(), ...trust, ...(await instanceEnvironment(context, host, own)) };
}
