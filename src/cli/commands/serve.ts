import type { Command } from 'commander';
import { publishLocalLogin } from '../../access/local-login.js';
import { withoutFinalBreak } from '../../readers/decode.js';
import type { Config } from '../../server/config.js';
import { InvalidInputError, messageOf } from '../../util/errors.js';
import { print, wantsJson, warn } from '../output.js';
import { STOP_SIGNALS, stopSignal } from '../signals.js';
import { examples, wholeNumberArgument } from '../usage.js';

async function configOf(command: Command): Promise<Config> {
  const { loadConfig } = await import('../../server/config.js');
  const flags = Object.entries(command.opts()).map(([key, value]) => [
    key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
    value,
  ]);
  try {
    return loadConfig(Object.fromEntries(flags), process.env, command.opts().config);
  } catch (error) {
    // A bad flag is wrong usage, unlike a bad variable or file.
    if (error instanceof InvalidInputError && error.message.startsWith('--')) command.error(`error: ${error.message}`);
    throw error;
  }
}

/**
 * Plug-ins load before signals are caught. Nothing needs stopping yet, so a signal ends the process at once, even where
 * a plug-in never finishes loading.
 */
async function prepare(command: Command): Promise<{ config: Config; stopping: ReturnType<typeof stopSignal> }> {
  // The first process of a container gets no signal that it has no listener for.
  const exit = (): never => process.exit(1);
  if (process.pid === 1) for (const name of STOP_SIGNALS) process.on(name, exit);
  const config = await configOf(command);
  await (await import('../../plugins/load.js')).loadPlugins(config.plugins, config.plugins_dir);
  const stopping = stopSignal();
  for (const name of STOP_SIGNALS) process.off(name, exit);
  return { config, stopping };
}

async function serve(_options: unknown, command: Command): Promise<void> {
  const { config, stopping } = await prepare(command);
  (await import('../../server/v8-settings.js')).tuneV8();
  const { startServer } = await import('../../server/server.js');
  const server = await startServer(config, {
    adminPassword: withoutFinalBreak(process.env.TIDEMARK_ADMIN_PASSWORD ?? ''),
    monitorPassword: withoutFinalBreak(process.env.TIDEMARK_MONITOR_PASSWORD ?? ''),
    onPasswordMade(password) {
      const hint = 'It is shown only now; "tidemark users set-password admin" changes it.';
      print(command, { username: 'admin', password }, () => `Created user admin with password ${password}\n${hint}`);
    },
  });
  let withdraw: (() => void) | undefined;
  try {
    withdraw = publishLocalLogin(server.url, server.localToken);
  } catch (error) {
    warn([`commands on this machine will need credentials: ${messageOf(error)}`]);
  }
  const graphite = server.graphitePort === undefined ? '' : `, and for Graphite on port ${server.graphitePort}`;
  const pickle = server.picklePort === undefined ? '' : `, and for pickles on port ${server.picklePort}`;
  const statsd = server.statsdPort === undefined ? '' : `, and for StatsD on port ${server.statsdPort}`;
  const ready = {
    url: server.url,
    graphite_port: server.graphitePort ?? null,
    pickle_port: server.picklePort ?? null,
    statsd_port: server.statsdPort ?? null,
    certificate_file: server.certificateFile ?? null,
    data_dir: config.data_dir,
  };
  const lines = [
    `Tidemark is listening on ${server.url}${graphite}${pickle}${statsd}. Its data is in ${config.data_dir}`,
    server.certificateFile && `Its certificate is ${server.certificateFile}`,
    'Open that address in a browser for the console, and log in as admin.',
  ];
  print(command, ready, () => lines.filter(Boolean).join('\n'));
  await stopping.stopped;
  withdraw?.();
  await server.stop();
}

async function work(_options: unknown, command: Command): Promise<void> {
  const { config, stopping } = await prepare(command);
  const { startWorkerProcess } = await import('../../server/worker-process.js');
  const worker = await startWorkerProcess(config);
  print(command, { url: worker.url ?? null }, () => 'The worker is taking executions.');
  await stopping.stopped;
  await worker.stop();
}

function processCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .option('--data-dir <folder>', 'where its files are kept (default: ~/.tidemark/data)')
    .option('--host <address>', 'the address to listen on (default: 127.0.0.1)')
    .option('--database-url <url>', 'keep state in PostgreSQL')
    .option('--redis-url <url>', 'queue executions in Redis')
    .option('--concurrency <count>', 'executions to run at once (default: 500)', wholeNumberArgument)
    .option('--tls', 'serve HTTPS with a generated certificate, as it does by itself beyond loopback')
    .option('--tls-cert-file <file>', 'serve HTTPS with this certificate')
    .option('--tls-key-file <file>', 'its key')
    .option('--behind-proxy', 'a proxy ends TLS, so serve plain HTTP beyond loopback too')
    .option('--log-level <level>', 'debug, info, warn, error or silent (default: info)')
    .option('--config <file>', 'a YAML file of settings');
}

export function addServerCommands(program: Command): void {
  const shared = '--database-url postgres://db/tidemark --redis-url redis://cache';
  processCommand(program, 'serve', 'run the server')
    .option('--port <port>', 'the HTTP port (default: 8100)', wholeNumberArgument)
    .option('--graphite-port <port>', 'also take Graphite over TCP, which has no authentication', wholeNumberArgument)
    .option('--pickle-port <port>', "the same for Graphite's pickle protocol", wholeNumberArgument)
    .option('--statsd-port <port>', 'the same for StatsD, over UDP and TCP', wholeNumberArgument)
    .option('--amqp-url <url>', "also take samples from Cloudify's monitoring exchange on this broker")
    .option('--userstore-file <file>', 'a YAML file of more users, read again when it changes')
    .option('--roles-file <file>', 'a YAML file of roles that allow and deny endpoints')
    .option('--influx-url <url>', 'keep history in InfluxDB')
    .addHelpText(
      'after',
      examples('serve', 'serve --data-dir /var/lib/tidemark --graphite-port 2003', `serve ${shared}`),
    )
    .action(serve);

  processCommand(program, 'worker', 'run executions apart from the server')
    .option('--worker-port <port>', 'answer /healthz, /readyz and /metrics on this port', wholeNumberArgument)
    .addHelpText('after', examples(`worker ${shared}`))
    .action(work);

  program
    .command('demo')
    .description('watch a real service scale out and in under a rising and falling load')
    .option('--stay', 'go on until Ctrl-C, to look around the console')
    .addHelpText('after', examples('demo', 'demo --stay'))
    .action(async ({ stay = false }: { stay?: boolean }, command: Command) => {
      const { runDemo } = await import('../demo/demo.js');
      await runDemo({ json: wantsJson(command), stay }, stopSignal().signal);
    });
}
