import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import * as z from 'zod';
import type { Clock } from '../../util/clock.js';
import { truncate } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import { inheritedEnvironment } from '../launch.js';
import type { Credentials } from './access.js';

export const execSchema = z.object({
  apiVersion: z.string(),
  command: z.string().min(1),
  args: z.array(z.string()).nullish(),
  env: z.array(z.object({ name: z.string(), value: z.string() })).nullish(),
  installHint: z.string().nullish(),
  provideClusterInfo: z.boolean().nullish(),
  /** `Always` needs a terminal. */
  interactiveMode: z.enum(['Never', 'IfAvailable']).nullish(),
});

const answerSchema = z.object({
  kind: z.literal('ExecCredential'),
  status: z.object({
    token: z.string().nullish(),
    clientCertificateData: z.string().nullish(),
    clientKeyData: z.string().nullish(),
    expirationTimestamp: z.string().nullish(),
  }),
});

interface Plugin {
  exec: z.output<typeof execSchema>;
  /** The kubeconfig's. */
  folder: string;
  cluster: object;
  /** Those of the server's variables that say how to reach the network. */
  proxies: NodeJS.ProcessEnv;
}

interface Issued {
  credentials: Promise<Credentials>;
  /** Absent while the plugin runs. */
  value?: Credentials;
  expiresAt: number;
}

const TIMEOUT_SECONDS = 60;
/** So that a credential does not expire on its way to the cluster. */
const EXPIRY_MARGIN = 10;
const MOST_KEPT = 1000;

/** A plugin takes a second or so, and every node polls, so those of one kubeconfig share a run and its result. */
const issued = new Map<string, Issued>();

function run({ exec, folder, cluster, proxies }: Plugin): Promise<string> {
  const { apiVersion, command } = exec;
  const spec = { interactive: false, cluster: exec.provideClusterInfo ? cluster : undefined };
  const env = {
    ...inheritedEnvironment(),
    ...proxies,
    ...Object.fromEntries((exec.env ?? []).map(({ name, value }) => [name, value])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ apiVersion, kind: 'ExecCredential', spec }),
  };
  const program = command.includes('/') ? resolve(folder, command) : command;
  const options = { env, timeout: TIMEOUT_SECONDS * 1000, killSignal: 'SIGKILL' } as const;
  return new Promise((succeed, fail) => {
    const child = execFile(program, exec.args ?? [], options, (error, stdout, stderr) => {
      if (!error) return succeed(stdout);
      // The error's own message repeats the arguments, which may hold a secret.
      const what = `the credential plugin ${command}`;
      const hint = exec.installHint ? `; ${truncate(exec.installHint.trim().replace(/\s+/g, ' '), 300)}` : '';
      if (typeof error.code === 'string')
        return fail(new FatalDriverError(`${what} cannot be run: ${error.code}${hint}`));
      const ending = error.killed
        ? `took over ${TIMEOUT_SECONDS} s`
        : `exited with status ${error.code ?? error.signal}`;
      const lastLine = stderr.trim().split('\n').at(-1)?.slice(-300);
      fail(new Error(`${what} ${ending}${lastLine && `: ${lastLine}`}`));
    });
    child.stdin?.end();
  });
}

function readAnswer(output: string, command: string): { value: Credentials; expiresAt: number } {
  let status: z.output<typeof answerSchema>['status'] = {};
  try {
    status = answerSchema.parse(JSON.parse(output)).status;
  } catch {
    // The parser's message would quote the output.
  }
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = status;
  if (!token && !(cert && key))
    throw new FatalDriverError(
      `the credential plugin ${command} printed no ExecCredential with a token or a certificate`,
    );
  return {
    value: { token: token || undefined, identity: cert && key ? { cert, key } : undefined },
    expiresAt: Date.parse(expirationTimestamp ?? '') / 1000 || Number.POSITIVE_INFINITY,
  };
}

function issue(key: string, plugin: Plugin): Issued {
  const credentials = run(plugin).then((output) => Object.assign(fresh, readAnswer(output, plugin.exec.command)).value);
  const fresh: Issued = { credentials, expiresAt: Number.POSITIVE_INFINITY };
  credentials.catch(() => issued.delete(key));
  if (issued.size >= MOST_KEPT) issued.clear();
  issued.set(key, fresh);
  return fresh;
}

/** What a kubeconfig's `exec` plugin gives. It is kept until it expires or is refused. */
export async function pluginCredentials(
  plugin: Plugin,
  refused: Credentials | undefined,
  clock: Clock,
  signal: AbortSignal,
): Promise<Credentials> {
  signal.throwIfAborted();
  const key = JSON.stringify(plugin);
  const kept = issued.get(key);
  const usable = kept && clock.now() < kept.expiresAt - EXPIRY_MARGIN && !(refused && kept.value === refused);
  const { credentials } = usable ? kept : issue(key, plugin);
  // Others may be waiting for the same run, so a caller that gives up leaves it running.
  const waiting = new AbortController();
  const aborted = once(signal, 'abort', { signal: waiting.signal }).then(() => Promise.reject(signal.reason));
  return Promise.race([credentials, aborted]).finally(() => waiting.abort());
}
