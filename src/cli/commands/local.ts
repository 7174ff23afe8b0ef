import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import type { InstanceResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { ApiError, ignoring } from '../../client/errors.js';
import { path } from '../../client/transport.js';
import type { NodeDetail, OperationResource } from '../../cloudify/api/resources.js';
import { asText } from '../../util/json.js';
import {
  type InputOptions,
  LOCAL_DATA_DIR,
  type PackOptions,
  readMapping,
  withInputOptions,
  withPackOptions,
} from '../blueprint-options.js';
import { activeExecutions, forget, installBlueprint, uninstallAndForget } from '../lifecycle.js';
import { print } from '../output.js';
import { Resource } from '../requests.js';
import { stopSignal } from '../signals.js';
import { printInstances, printOutputs } from './deployments.js';
import { runWorkflow, withWorkflowOptions } from './records.js';

/** As in Cloudify's local mode. */
const DEPLOYMENT = 'local';
/** The other settings would lead away from the data folder. */
const INHERITED = [
  'TIDEMARK_BINDINGS_FILE',
  'TIDEMARK_KNOWN_HOSTS_FILE',
  'TIDEMARK_SECRETS_KEY_FILE',
  'TIDEMARK_LOG_LEVEL',
];
const TEARDOWN = /\.(?:prestop|stop|delete|postdelete|unlink)$/;

/** Runs the server inside this process, over the data folder, for as long as `use` takes. */
async function withEngine(
  command: Command,
  mode: 'install' | 'run' | 'read',
  use: (client: Client) => Promise<void>,
): Promise<void> {
  const folder: string = command.opts().dataDir;
  const nothing = new ApiError(
    `nothing is installed in ${folder}; run "tidemark local install" first`,
    'not_found_error',
  );
  if (mode !== 'install' && !existsSync(join(folder, 'state.db'))) throw nothing;
  if (mkdirSync(folder, { recursive: true, mode: 0o700 })) writeFileSync(join(folder, '.gitignore'), '*\n');
  const { loadConfig } = await import('../../server/config.js');
  const { startServer } = await import('../../server/server.js');
  const env = Object.fromEntries(INHERITED.map((name) => [name, process.env[name]]));
  const config = loadConfig({ data_dir: folder, port: 0, log_level: env.TIDEMARK_LOG_LEVEL || 'error' }, env);
  // Looking must not resume an execution that a crash left behind.
  const server = await startServer(mode === 'read' ? { ...config, concurrency: 0 } : config);
  try {
    const client = new Client({ url: server.url, token: server.localToken });
    const find = (): Promise<unknown> => client.request('GET', path`/deployments/${DEPLOYMENT}`);
    if (mode !== 'install' && !(await find().catch(ignoring('not_found_error')))) throw nothing;
    if (mode !== 'read')
      stopSignal()
        .stopped.then(async () => {
          for (const { id } of await activeExecutions(client, DEPLOYMENT))
            await client.cancelExecution(id).catch(ignoring('illegal_action_error'));
        })
        .catch(() => undefined);
    await use(client);
  } finally {
    await server.stop();
  }
}

/** Whether an uninstall would run anything. If not, the earlier install can be forgotten without loss. */
async function needsUninstall(client: Client): Promise<boolean> {
  const live = (await client.list<InstanceResource>('/node-instances').toArray()).filter(
    ({ state }) => state !== 'uninitialized' && state !== 'deleted',
  );
  const tearsDown = (operations: Record<string, OperationResource>): boolean =>
    Object.entries(operations).some(([name, { operation }]) => operation !== '' && TEARDOWN.test(name));
  return (await client.list<NodeDetail>('/nodes').toArray()).some(
    ({ id, operations, relationships }) =>
      live.some(({ node_id }) => node_id === id) &&
      [operations, ...relationships.flatMap((each) => [each.source_operations, each.target_operations])].some(
        tearsDown,
      ),
  );
}

async function install(
  given: string | undefined,
  options: PackOptions & InputOptions & { blueprintPath?: string; secrets?: string },
  command: Command,
): Promise<void> {
  const file = given ?? options.blueprintPath;
  if (file === undefined || (given !== undefined && options.blueprintPath !== undefined))
    command.error('error: name one blueprint');
  const secrets = options.secrets === undefined ? {} : await readMapping(options.secrets);
  await withEngine(command, 'install', async (client) => {
    for (const [key, value] of Object.entries(secrets))
      await client.request('PUT', path`/secrets/${key}`, { json: { value: asText(value), update_if_exists: true } });
    const onConflict = async (_name: string, message: string): Promise<void> => {
      if (await needsUninstall(client))
        throw new ApiError(
          `${message}. Run "tidemark local uninstall" first, or give this one another --data-dir`,
          'conflict_error',
        );
      await forget(client, DEPLOYMENT, true);
    };
    // A policy could start something that this process would leave half done.
    const beforeInstall = (): Promise<unknown> => client.pause(DEPLOYMENT, { reason: 'local mode' });
    const asked = { ...options, name: DEPLOYMENT, onConflict, beforeInstall };
    const applied = await installBlueprint(command, client, file, asked);
    const state = applied.outcome === 'unchanged' ? 'already installed' : 'installed';
    print(command, applied, () => `${file} is ${state}. Its data is in ${command.opts().dataDir}`);
  });
}

export function addLocalCommands(program: Command): void {
  const local = new Resource(program, 'local', 'install and run a blueprint, with its data in a folder', [
    'local install blueprint.yaml -i port=8080',
    'local outputs',
    'local execute execute_operation -p operation=configure',
    'local uninstall',
  ]);
  const subcommand = (name: string, description: string): Command =>
    local.command(name, description).option('--data-dir <folder>', 'where its files are kept', LOCAL_DATA_DIR);

  withPackOptions(withInputOptions(subcommand('install', 'install a blueprint, or resume its install')))
    .argument('[blueprint]', 'its main file, folder or archive')
    .option('-p, --blueprint-path <blueprint>', 'the same, as cfy spells it')
    .option('--secrets <file>', 'a YAML file of the secrets that it reads')
    .action(install);
  subcommand('uninstall', 'uninstall it, and forget it')
    .option('--force', 'go on when an operation fails')
    .action(({ force }: { force?: boolean }, command: Command) =>
      withEngine(command, 'run', async (client) =>
        print(command, await uninstallAndForget(command, client, DEPLOYMENT, force), () => 'It is uninstalled.'),
      ),
    );
  withWorkflowOptions(subcommand('execute', 'run a workflow'))
    .argument('<workflow>')
    .action((workflow: string, _options: unknown, command: Command) =>
      withEngine(command, 'run', (client) => runWorkflow(command, client, DEPLOYMENT, workflow, true)),
    );
  subcommand('outputs', 'evaluate its outputs').action((_options: unknown, command: Command) =>
    withEngine(command, 'read', (client) => printOutputs(command, client, DEPLOYMENT)),
  );
  subcommand('instances', 'list its instances')
    .argument('[node]')
    .action((node: string | undefined, _options: unknown, command: Command) =>
      withEngine(command, 'read', (client) => printInstances(command, client, DEPLOYMENT, node)),
    );
}
