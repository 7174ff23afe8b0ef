// A real RabbitMQ in a temporary folder. It, its distribution port and its own epmd listen on loopback only.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'amqplib';
import { freePort } from '../../src/net/listen.js';
import { until } from './basics.js';
import { findProgram } from './daemons.js';

/** Debian's /usr/sbin/rabbitmq-server is a wrapper that changes user and folder. */
const DEBIAN_SCRIPT = '/usr/lib/rabbitmq/bin/rabbitmq-server';

export function findRabbit() {
  const script = existsSync(DEBIAN_SCRIPT) ? DEBIAN_SCRIPT : findProgram('rabbitmq-server');
  return findProgram('epmd') && findProgram('openssl') && script;
}

async function end(child: ChildProcess) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  const exited = once(child, 'exit');
  process.kill(-child.pid, 'SIGKILL');
  await exited;
}

/** @param more Lines of configuration. */
export async function startRabbit(plugins: string[] = [], more: string[] = []) {
  const dir = mkdtempSync(join(tmpdir(), 'tidemark-rabbitmq-'));
  const ports = new Set<number>();
  while (ports.size < 4) ports.add(await freePort());
  const [port, tlsPort, distributionPort, epmdPort] = ports;
  const certificate =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem';
  execFileSync('openssl', certificate.split(' '), { cwd: dir, stdio: 'ignore' });
  const settings = [
    `listeners.tcp.1 = 127.0.0.1:${port}`,
    `listeners.ssl.1 = 127.0.0.1:${tlsPort}`,
    `ssl_options.certfile = ${dir}/cert.pem`,
    `ssl_options.keyfile = ${dir}/key.pem`,
    'distribution.listener.interface = 127.0.0.1',
    ...more,
  ];
  writeFileSync(join(dir, 'rabbitmq.conf'), `${settings.join('\n')}\n`);
  writeFileSync(join(dir, 'plugins'), `[${plugins.join(',')}].\n`);
  const env = {
    PATH: process.env.PATH,
    HOME: dir,
    LANG: 'C.UTF-8',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(epmdPort),
    RABBITMQ_NODENAME: 'tidemark@localhost',
    RABBITMQ_DIST_PORT: String(distributionPort),
    RABBITMQ_CONF_ENV_FILE: join(dir, 'absent'),
    RABBITMQ_CONFIG_FILE: join(dir, 'rabbitmq.conf'),
    RABBITMQ_ADVANCED_CONFIG_FILE: join(dir, 'absent.config'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(dir, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(dir, 'data'),
    RABBITMQ_LOG_BASE: join(dir, 'log'),
    // One scheduler that does not spin makes the start cheap.
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      '+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
  };
  const epmd = spawn('epmd', [], { env, detached: true, stdio: 'ignore' });
  const broker = spawn(findRabbit(), [], { env, cwd: dir, detached: true });
  let output = '';
  for (const stream of [broker.stdout, broker.stderr]) stream.on('data', (data) => (output += data));
  const dispose = async () => {
    await end(broker);
    await end(epmd);
    rmSync(dir, { recursive: true, force: true, maxRetries: 3 });
  };
  const url = `amqp://guest:guest@127.0.0.1:${port}`;
  const answers = () => {
    if (broker.exitCode !== null) throw new Error(`RabbitMQ ended: ${output}`);
    return connect(url).then(
      (connection) => connection.close().then(() => true),
      () => false,
    );
  };
  await until(answers, 'RabbitMQ to start', 150).catch((error) => dispose().then(() => Promise.reject(error)));
  return { url, port, tlsUrl: `amqps://guest:guest@127.0.0.1:${tlsPort}`, caFile: join(dir, 'cert.pem'), dispose };
}
