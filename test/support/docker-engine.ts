import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { findProgram, until } from './basics.js';

const NAMESPACES = ['--net', '--mount', '--pid', '--fork', '--mount-proc', '--kill-child'];

/** It takes root, and a static BusyBox to make images of. */
export function canRunDocker() {
  const [busybox, ...others] = ['busybox', 'dockerd', 'docker', 'ip', 'nsenter'].map((name) => findProgram(name));
  if (!busybox || others.includes(undefined)) return false;
  return spawnSync('ldd', [busybox]).status !== 0 && spawnSync('unshare', [...NAMESPACES, 'true']).status === 0;
}

function removeCgroups(folder: string, name: string, inside = false) {
  for (const entry of readdirSync(folder, { withFileTypes: true }))
    if (entry.isDirectory()) removeCgroups(join(folder, entry.name), name, inside || entry.name === name);
  if (inside) rmdirSync(folder);
}

/** A real engine with a socket, data, network and processes of its own, and the image `box`, which is BusyBox alone. */
export async function startDockerEngine() {
  const dir = mkdtempSync(join(tmpdir(), 'tidemark-docker-'));
  const host = `unix://${dir}/docker.sock`;
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin`, DOCKER_HOST: host, DOCKER_CONFIG: dir };
  const run = async (program, ...args) => (await promisify(execFile)(program, args, { env, cwd: dir })).stdout.trim();
  const docker = (...args: string[]) => run('docker', ...args);

  // Version 20 would write a key into /etc.
  const isOld = (await run('dockerd', '--version')).includes(' 20.');
  writeFileSync(
    join(dir, 'daemon.json'),
    JSON.stringify(isOld ? { 'deprecated-key-path': join(dir, 'key.json') } : {}),
  );
  const script = `ip link set lo up && mount -t tmpfs tmpfs /run && dockerd --config-file daemon.json -H ${host} \\
    --data-root ${dir}/data --pidfile ${dir}/pid --cgroup-parent ${basename(dir)} --iptables=false`;
  const engine = spawn('unshare', [...NAMESPACES, 'sh', '-c', script], {
    env,
    cwd: dir,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  engine.stderr.on('data', (data) => (log = (log + data).slice(-4000)));
  const closed = once(engine, 'close');
  const dispose = async () => {
    // The first process of its namespace takes all the others with it, containers included.
    engine.kill('SIGKILL');
    await closed;
    await until(() => {
      try {
        removeCgroups('/sys/fs/cgroup', basename(dir));
        return true;
      } catch {
        return false;
      }
    }, 'the containers to end');
    rmSync(dir, { recursive: true, force: true, maxRetries: 3 });
  };

  try {
    await until(() => engine.exitCode !== null || log.includes('API listen on'), 'the engine to start', 60);
    if (engine.exitCode !== null || !existsSync(join(dir, 'docker.sock'))) throw new Error(`dockerd ended: ${log}`);
    mkdirSync(join(dir, 'image/bin'), { recursive: true });
    copyFileSync(findProgram('busybox'), join(dir, 'image/bin/busybox'));
    const links = 'for name in sh sleep httpd wget tail test touch; do ln -s busybox image/bin/$name; done';
    await run('sh', '-c', `${links}; tar -C image -cf image.tar . && docker import image.tar box`);
  } catch (error) {
    await dispose();
    throw error;
  }
  return {
    host,
    docker,
    dispose,
    /** Makes an image of `box` with one more line of a Dockerfile. */
    image: (name: string, line: string) => docker('import', '--change', line, 'image.tar', name),
    /** Published ports exist only in the engine's network. */
    fetch: (url: string) => run('nsenter', `--net=/proc/${engine.pid}/ns/net`, 'busybox', 'wget', '-qO-', url),
  };
}
