// The peers from Debian, each on loopback in a temporary folder, with its own defaults.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort } from '../dist/net/listen.js';
import { send } from '../dist/net/request.js';
import { endWithThisProcess, until } from './support.mjs';

export class NotInstalled extends Error {}

function find(program) {
  const folder = process.env.PATH.split(delimiter).find((candidate) => existsSync(join(candidate, program)));
  if (!folder) throw new NotInstalled(`${program} is not installed; .ci/run lists the packages`);
  return join(folder, program);
}

/** `prepare` gives the arguments, and `isUp` is asked until it says yes. */
async function start(program, prepare, isUp) {
  const path = find(program);
  const folder = mkdtempSync(join(tmpdir(), 'tidemark-peer-'));
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const child = spawn(path, await prepare(folder, port), { cwd: folder, stdio: 'ignore' });
  const exited = endWithThisProcess(child);
  const stop = async () => {
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };
  await until(() => isUp(url, port).catch(() => false), `${program} to start`).catch((error) =>
    stop().then(() => Promise.reject(error)),
  );
  return { url, port, pid: child.pid, stop };
}

const answers = (path) => async (url) => (await send({ method: 'GET', url: url + path, timeout: 1 })).status < 300;
const text = async (url) => (await send({ method: 'GET', url, timeout: 60 })).text;

export async function startVictoriaMetrics() {
  const graphitePort = await freePort();
  const server = await start(
    'victoria-metrics',
    (_, port) => [
      `-httpListenAddr=127.0.0.1:${port}`,
      `-graphiteListenAddr=127.0.0.1:${graphitePort}`,
      '-storageDataPath=data',
    ],
    answers('/health'),
  );
  const sumOf = async (pattern) =>
    [...(await text(`${server.url}/metrics`)).matchAll(pattern)].reduce((sum, [, value]) => sum + Number(value), 0);
  return {
    ...server,
    graphite_port: graphitePort,
    request: (method, path, body, type, headers) =>
      send({ method, url: server.url + path, body, headers: { 'content-type': type, ...headers }, timeout: 60 }),
    accepted: () => sumOf(/^vm_rows_inserted_total\{.*\} (\d+)$/gm),
    async stored() {
      await text(`${server.url}/internal/force_flush`);
      return sumOf(/^vm_rows\{type="storage\/.*\} (\d+)$/gm);
    },
  };
}

export function startInfluxDb() {
  return start(
    'influxd',
    async (folder, port) => {
      const lines = [
        // Debian's build and InfluxData's spell this differently.
        'reporting-enabled = false',
        'reporting-disabled = true',
        `bind-address = "127.0.0.1:${await freePort()}"`,
        `[meta]\ndir = "${folder}/meta"`,
        `[data]\ndir = "${folder}/data"\nwal-dir = "${folder}/wal"`,
        '[ifql]\nenabled = false',
        `[http]\nbind-address = "127.0.0.1:${port}"`,
      ];
      writeFileSync(join(folder, 'influxdb.conf'), `${lines.join('\n')}\n`);
      return ['run', '-config', 'influxdb.conf'];
    },
    answers('/ping'),
  );
}

export function startPrometheus(rules) {
  return start(
    'prometheus',
    (folder, port) => {
      writeFileSync(join(folder, 'rules.yml'), JSON.stringify({ groups: [{ name: 'all', interval: '1s', rules }] }));
      writeFileSync(join(folder, 'prometheus.yml'), JSON.stringify({ rule_files: ['rules.yml'] }));
      return [
        '--config.file=prometheus.yml',
        '--storage.tsdb.path=data',
        `--web.listen-address=127.0.0.1:${port}`,
        '--web.enable-remote-write-receiver',
      ];
    },
    answers('/-/ready'),
  );
}

export async function startRedis() {
  const server = await start(
    'redis-server',
    (_, port) => ['--bind', '127.0.0.1', '--port', String(port), '--save', ''],
    async (_, port) => {
      const socket = connect(port, '127.0.0.1');
      await once(socket, 'connect');
      return socket.destroy();
    },
  );
  return { ...server, url: `redis://127.0.0.1:${server.port}` };
}
