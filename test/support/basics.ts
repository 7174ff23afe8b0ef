import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { identify, isAlive } from '../../src/drivers/process-identity.js';
import { listen } from '../../src/net/listen.js';
import { createLog } from '../../src/telemetry/log.js';
import { Metrics } from '../../src/telemetry/metrics.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const SHARED = join(ROOT, '../shared');

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'tidemark-test-'));
  onTestFinished(() => until(() => isRemoved(dir), `${dir} to be removed`));
  return dir;
}

/** A process that is ending may write one more file, and the retries of rmSync do not look at the folder again. */
function isRemoved(dir: string) {
  try {
    rmSync(dir, { recursive: true, force: true });
    return true;
  } catch (error) {
    if (error.code === 'ENOTEMPTY') return false;
    throw error;
  }
}

export function fileIn(dir: string, name: string, content: string | Buffer) {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

/** Waits for something outside the test, such as another process, and returns it once it is truthy. */
export async function until<T>(
  check: () => T | Promise<T>,
  what = String(check),
  seconds = 60,
): Promise<NonNullable<T>> {
  const deadline = Date.now() + seconds * 1000;
  for (let pause = 2; ; pause = Math.min(100, pause * 2)) {
    const found = await check();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await delay(pause);
  }
}

export function runtimeWith(clock) {
  return { clock, log: createLog('silent'), metrics: new Metrics() };
}

export function isRunning(pid: number) {
  const identity = identify(pid);
  return identity !== undefined && isAlive(identity);
}

export { findProgram } from './daemons.js';

/** Skips the test where something is not installed, and fails it under CI=true. */
export function needs(context, what: string, present: unknown) {
  if (present) return;
  if (process.env.CI === 'true') throw new Error(`${what} is not installed, and CI must not skip`);
  console.warn(`skipped "${context.task.name}": ${what} is not installed`);
  context.skip(`${what} is not installed`);
}

/** A webhook's target on loopback, which keeps its own record of the calls. */
export async function startTarget(answer: (call, calls) => unknown = () => 200) {
  const calls: { headers; text: string; body; at: number }[] = [];
  const target = { url: '', calls, status: undefined as unknown };
  const server = createServer(async (request, response) => {
    if (request.method === 'GET') return response.end(JSON.stringify(target.status));
    const text = Buffer.concat(await request.toArray()).toString();
    const call = { headers: request.headers, text, body: JSON.parse(text), at: Date.now() / 1000 };
    calls.push(call);
    response.writeHead(Number(await answer(call, calls))).end();
  });
  target.url = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return target;
}

/** A promise that the test resolves when it chooses. */
export function gate<T = number>() {
  let open: (value: T) => void = () => undefined;
  const passed = new Promise<T>((resolve) => {
    open = resolve;
  });
  return { passed, open };
}
