import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { basicAuthorization, send } from '../dist/net/request.js';
import { forEachLimited } from '../dist/util/concurrency.js';

export const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const PASSWORD = 'only-for-this-benchmark';

/** With BENCH_TINY=1 every part runs for a few seconds: its figures mean nothing, but its checks still hold. */
export const TINY = process.env.BENCH_TINY === '1';

export function sized(full, tiny) {
  return TINY ? tiny : full;
}

export function percentile(values, percent) {
  return values.toSorted((a, b) => a - b)[Math.ceil((values.length * percent) / 100) - 1];
}

export async function until(check, what) {
  for (const deadline = Date.now() + 120_000; !(await check()); await delay(50))
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
}

/** One line's value in Prometheus's text format; 0 where it is absent. */
export function metricOf(text, name) {
  return Number(
    text
      .split('\n')
      .find((line) => line.startsWith(`${name} `))
      ?.slice(name.length) ?? 0,
  );
}

/** Of all the process's threads, user and system. Linux counts it in hundredths. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** Resident now, and at the most so far. */
export function memoryMegabytes(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const [now, peak] = ['VmRSS', 'VmHWM'].map((key) => Math.round((status.match(`${key}:\\s*(\\d+)`)[1] * 1024) / 1e6));
  return { now, peak };
}

/** Calls `round` at each whole second from now. */
export async function eachSecond(seconds, round) {
  const began = performance.now();
  for (let second = 0; second < seconds; second++) {
    await round(second);
    await delay(Math.max(0, began + (second + 1) * 1000 - performance.now()));
  }
}

const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** So that a part which crashes leaves nothing running. Resolves once the child has ended. */
export async function endWithThisProcess(child) {
  children.add(child);
  await once(child, 'exit');
  children.delete(child);
}

/** Starts Node with `args`, and waits for the line of JSON that gives its address. */
async function startNode(args, env, probed) {
  const child = spawn(process.execPath, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit', ...(probed ? ['ipc'] : [])],
  });
  const exited = endWithThisProcess(child);
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), exited.then(() => [])]);
  if (line === undefined) throw new Error('the server ended before it listened');
  const stop = async () => {
    child.kill();
    await exited;
  };
  const probe = async () => {
    child.send('');
    return (await once(child, 'message'))[0];
  };
  return { ...JSON.parse(line), pid: child.pid, stop, probe };
}

/** A server on a new data folder, with authentication and history on as they always are. */
export function startTidemark(...flags) {
  return start(flags, false);
}

/** The same, whose `probe()` gives the longest block of its event loop since the last call, and its CPU time, in ms. */
export function startProbed(...flags) {
  return start(flags, true);
}

async function start(flags, probed) {
  const home = mkdtempSync(join(tmpdir(), 'tidemark-bench-'));
  const env = { TIDEMARK_HOME: home, TIDEMARK_ADMIN_PASSWORD: PASSWORD };
  const server = await startNode(
    [
      ...(process.env.BENCH_NODE_FLAGS?.split(' ') ?? []),
      ...(probed ? ['--import', new URL('stall-probe.mjs', import.meta.url).href] : []),
      MAIN,
      'serve',
      '--json',
      '--port',
      '0',
      '--log-level',
      'warn',
      ...flags,
    ],
    env,
    probed,
  );
  const { url, stop } = server;
  const deferred = [];
  const request = (method, path, body, type = 'text/plain', more = {}) => {
    const headers = { authorization: basicAuthorization('admin', PASSWORD), 'content-type': type, ...more };
    return send({ method, url: url + path, body, headers, timeout: 300, mostBytes: 2 ** 29 });
  };
  const call = async (method, path, body, type) => {
    const { status, text } = await request(method, path, body, type);
    if (status >= 300) throw new Error(`${method} ${path} answered ${status}: ${text}`);
    return text && path !== '/metrics' ? JSON.parse(text) : text;
  };
  const ended = async ({ id }) => {
    for (let pause = 10; !(await call('GET', `/api/v3.1/executions/${id}`)).ended_at; pause *= probed ? 1.1 : 1)
      await delay(pause);
  };
  const apply = async (document) => {
    const { executions } = await call(
      'PUT',
      `/api/v3.1/deployments/${document.deployment}`,
      JSON.stringify(document),
      'application/yaml',
    );
    await Promise.all(executions.map(ended));
  };
  const applyAll = (documents) => forEachLimited(documents, 4, apply);
  const accepted = async () => (await call('GET', '/api/v3.1/status')).samples.accepted;
  return {
    ...server,
    home,
    applyAll,
    accepted,
    call,
    apply,
    ended,
    request,
    defer: (close) => deferred.push(close),
    async stop() {
      await stop();
      for (const close of deferred) await close();
      rmSync(home, { recursive: true });
    },
  };
}
