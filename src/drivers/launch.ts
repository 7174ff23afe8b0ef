import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from '../model/driver-parts.js';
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

interface Launch {
  command: Command;
  cwd: string;
  env: Record<string, string>;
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

/** Starts a command in a session of its own, so that it outlives the server. */
export async function launch({ command, cwd, env, logFile, statusFile, record }: Launch): Promise<ProcessIdentity> {
  if (!existsSync(cwd)) throw new FatalDriverError(`the folder ${cwd} does not exist`);
  const words = typeof command === 'string' ? ['/bin/sh', '-c', command] : command;
  const wrapper = statusFile ? [REPORT_STATUS, 'sh', statusFile] : [BECOME_COMMAND, 'sh'];
  mkdirSync(dirname(logFile), { recursive: true });
  const log = openSync(logFile, 'a');
  const child = spawn('/bin/sh', ['-c', ...wrapper, ...words], { cwd, env, detached: true, stdio: ['pipe', log, log] });
  closeSync(log);
  await once(child, 'spawn');
  child.unref();
  // The process may be stopped before it reads its line.
  child.stdin?.on('error', () => undefined);
  try {
    const identity = identify(child.pid as number);
    if (!identity) throw new Error('the shell ended before it could run the command');
    await record(identity);
    child.stdin?.write('go\n');
    return identity;
  } finally {
    child.stdin?.end();
  }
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

type Caller = Pick<OperationContext, 'instance' | 'pushToken'>;

/** Tells a command which instance it works for, and how to push its samples. */
export async function instanceEnvironment(
  context: Caller,
  host: Host,
  own: Record<string, string>,
): Promise<Record<string, string>> {
  const { tenant, deployment, node, instance } = context.instance;
  return {
    TIDEMARK_URL: host.url(),
    ...own,
    TIDEMARK_TOKEN: await context.pushToken(),
    TIDEMARK_TENANT: tenant,
    TIDEMARK_DEPLOYMENT: deployment,
    TIDEMARK_NODE: node,
    TIDEMARK_INSTANCE: instance,
  };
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
