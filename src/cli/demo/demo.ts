import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { publishLocalLogin } from '../../access/local-login.js';
import { Client } from '../../client/client.js';
import { DEFAULT_TENANT } from '../../model/sample.js';
import { loadConfig } from '../../server/config.js';
import { startServer } from '../../server/server.js';
import { systemClock } from '../../util/clock.js';
import { plural, sentences } from '../../util/text.js';
import { say } from '../output.js';
import { Load } from './load.js';

const POLICY = `groups:
  traffic:
    members: [web]
    cooldown: { after_out: 5s, after_in: 2s }
    policies:
      requests:
        type: threshold
        metric: requests
        statistic: averageThroughput
        window: 4s
        stability: 2s
        high: { above: 50, add: 1 }
        low: { below: 25, remove: 1 }
`;

const DOCUMENT = `deployment: demo
nodes:
  web:
    instances: { initial: 1, min: 1, max: 4 }
    driver:
      type: process
      command: ${JSON.stringify([process.execPath, fileURLToPath(new URL('service.js', import.meta.url))])}
      health: /healthz
${POLICY}`;

/** Each phase lasts until the count has followed the load, and `linger` seconds more. */
const PHASES = [
  { rate: 35, count: 1, linger: 6 },
  { rate: 80, count: 2, linger: 3 },
  { rate: 175, count: 4, linger: 6 },
  { rate: 20, count: 1, linger: 0 },
];
const LONGEST_PHASE = 60;
const LINE_EVERY = 3;

type Narrator = (event: string, details: object, text: string) => void;

/** @param stay Whether to go round until stopped. Someone may pin or pause the node meanwhile, so no phase must end as planned. */
async function play(client: Client, load: Load, tell: Narrator, stay: boolean, signal: AbortSignal): Promise<void> {
  const began = systemClock.monotonic();
  const elapsed = (): number => systemClock.monotonic() - began;
  const stamp = (): string => `${String(Math.round(elapsed())).padStart(3)}s`;
  let lastDecision = 0;
  let nextLine = LINE_EVERY;

  const watch = async (): Promise<number> => {
    const query = { deployment_id: 'demo', action: ['scale_out', 'scale_in'], _range: `id,${lastDecision + 1},` };
    for (const { id, action, from, to, reasons } of await client.decisions(query).toArray()) {
      tell(
        'action',
        { from, to, reasons },
        `${stamp()}  ${action.replace('_', ' ').toUpperCase()} ${from} -> ${to}  ${sentences(reasons)}`,
      );
      lastDecision = id;
    }
    const [web] = (await client.status('demo')).nodes;
    const count = web?.number_of_instances ?? 0;
    load.ports = (web?.instances ?? [])
      .filter(({ state }) => state === 'started')
      .map(({ runtime_properties }) => Number(runtime_properties.port));
    if (elapsed() >= nextLine) {
      nextLine += LINE_EVERY;
      const value = web?.explanation?.policies[0]?.value ?? null;
      const why = web?.explanation?.reasons.map(({ code }) => code.replace('_', ' ')).join(', ');
      const each = value === null ? '  ?' : String(Math.round(value)).padStart(3);
      tell(
        'status',
        { load: load.rate, count, value },
        `${stamp()}  ${'#'.repeat(count).padEnd(4, '.')}  ${each} requests/s each  (${why})`,
      );
    }
    return count;
  };

  const playPhase = async ({ rate, count, linger }: (typeof PHASES)[number]): Promise<void> => {
    load.rate = rate;
    tell('load', { load: rate }, `\n${stamp()}  The load is now ${rate} requests/s`);
    const deadline = elapsed() + LONGEST_PHASE;
    while ((await watch()) !== count) {
      if (elapsed() > deadline && stay) return;
      if (elapsed() > deadline)
        throw new Error(`the service did not reach ${plural(count, 'instance')} within ${LONGEST_PHASE} s`);
      await systemClock.sleep(0.25, signal);
    }
    for (const end = elapsed() + linger; elapsed() < end; await watch()) await systemClock.sleep(0.25, signal);
  };
  do for (const phase of PHASES) await playPhase(phase);
  while (stay);
  await watch();
}

/** Runs a server and a real service in a temporary folder, and leaves nothing behind. */
export async function runDemo({ json, stay }: { json: boolean; stay: boolean }, signal: AbortSignal): Promise<void> {
  const tell: Narrator = (event, details, text) => say(json ? JSON.stringify({ event, ...details }) : text);
  const dataDir = mkdtempSync(join(tmpdir(), 'tidemark-demo-'));
  const password = randomBytes(9).toString('hex');
  const server = await startServer(loadConfig({ data_dir: dataDir, port: 0, log_level: 'error' }), {
    adminPassword: password,
  });
  const client = new Client({ url: server.url, token: server.localToken });
  const load = new Load();
  let withdraw: (() => void) | undefined;
  try {
    withdraw = publishLocalLogin(server.url, server.localToken);
  } catch {
    // Only the hint about a second terminal depends on it.
  }
  try {
    const hint = withdraw
      ? `\nIn another terminal, try:  TIDEMARK_URL=${server.url} npx tidemark explain demo web`
      : '';
    const page = `${server.url}/#/${DEFAULT_TENANT}/deployments/demo?range=5m`;
    const length = stay
      ? 'It goes on until Ctrl-C.'
      : 'It takes about a minute. To look for longer:  npm run demo -- --stay';
    tell(
      'started',
      { url: server.url, console: page, username: 'admin', password },
      `Tidemark is at ${server.url}, scaling 1 to 4 web processes by this policy:\n\n${POLICY}\nWatch it in the console:  ${page}\nLog in as admin with password ${password}\n${length}${hint}`,
    );
    for (const { id } of (await client.apply(DOCUMENT)).executions) await client.waitForExecution(id);
    await play(client, load, tell, stay, signal);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    await load.stop();
    await client
      .startExecution('demo', 'uninstall', { queue: true })
      .then(({ id }) => client.waitForExecution(id))
      .finally(() => server.stop());
    withdraw?.();
    rmSync(dataDir, { recursive: true, force: true });
  }
  tell(
    'finished',
    { requests: load.answered },
    `\nThe service answered ${load.answered} requests. Its processes are stopped and the demo's data is removed.`,
  );
}
