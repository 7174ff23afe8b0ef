import type { Command } from 'commander';
import type { AppliedResource, DeploymentResource, InstanceDetail } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import type { BlueprintResource, NodeDetail, OutputsResource } from '../../cloudify/api/resources.js';
import { asText } from '../../util/json.js';
import { type InputOptions, readInputs, withInputOptions } from '../blueprint-options.js';
import { forget } from '../lifecycle.js';
import { print, printList, shortTime, table, wantsJson, warn } from '../output.js';
import { demandName, Resource, requestAction } from '../requests.js';
import { propertiesCell } from '../views.js';
import { type VisibilityOptions, visibilityFields, withVisibilityOptions } from '../visibility.js';

async function create(name: string, options: InputOptions & { blueprintId?: string }, command: Command): Promise<void> {
  const client = Client.fromEnvironment();
  const inputsFor = await readInputs(options);
  const blueprint = await client.request<BlueprintResource>('GET', path`/blueprints/${options.blueprintId ?? name}`);
  const json = {
    blueprint_id: blueprint.id,
    inputs: inputsFor(blueprint.plan.inputs),
    ...visibilityFields(command.opts()),
  };
  const created = await client.request<AppliedResource>('PUT', path`/deployments/${name}`, { json });
  if (!wantsJson(command)) warn(created.warnings);
  const hint = `"tidemark executions start ${name} install" installs it.`;
  print(command, created, () => `Deployment ${name} is created. ${hint}`);
}

async function remove(name: string, { force }: { force?: boolean }, command: Command): Promise<void> {
  print(command, await forget(Client.fromEnvironment(), name, force), () => `Deployment ${name} is deleted.`);
}

export async function printOutputs(command: Command, client: Client, name: string): Promise<void> {
  const reply = await client.request<OutputsResource>('GET', path`/deployments/${name}/outputs`);
  const rows = Object.entries(reply.outputs).map(([output, value]) => [output, asText(value)]);
  print(command, reply, () => (rows.length > 0 ? table(['OUTPUT', 'VALUE'], rows) : 'There are no outputs.'));
}

/** A filter on a deployment that does not exist would only give an empty list. */
async function partsOf<Item>(
  client: Client,
  route: string,
  deployment: string | undefined,
  node?: string,
): Promise<Item[]> {
  if (deployment !== undefined)
    await client.request('GET', path`/deployments/${deployment}`, { query: { _include: 'id' } });
  return client.list<Item>(route, { deployment_id: deployment, node_id: node }).toArray();
}

async function listNodes(deployment: string | undefined, _options: unknown, command: Command): Promise<void> {
  const items = await partsOf<NodeDetail>(Client.fromEnvironment(), '/nodes', deployment);
  printList(command, 'nodes', items, ['DEPLOYMENT', 'NODE', 'TYPE', 'HOST', 'COUNT', 'INSTANCES'], (item) => [
    item.deployment_id,
    item.id,
    item.type,
    item.host_id,
    item.number_of_instances,
    item.actual_number_of_instances,
  ]);
}

export async function printInstances(
  command: Command,
  client: Client,
  deployment: string | undefined,
  node: string | undefined,
): Promise<void> {
  const items = await partsOf<InstanceDetail>(client, '/node-instances', deployment, node);
  if (items.length === 0 && deployment !== undefined) await demandName(client, deployment, 'node', node);
  printList(command, 'instances', items, ['DEPLOYMENT', 'INSTANCE', 'STATE', 'HOST', 'PROPERTIES'], (item) => [
    item.deployment_id,
    item.id,
    item.state,
    item.host_id,
    propertiesCell(item.runtime_properties),
  ]);
}

export function addDeploymentCommands(program: Command): void {
  const deployments = new Resource(
    program,
    'deployments',
    'create a deployment from an uploaded blueprint, list them, and show outputs',
    ['deployments create shop-eu -b shop -i port=8080', 'deployments outputs shop-eu'],
  );
  withInputOptions(withVisibilityOptions(deployments.command('create', 'create a deployment, and install nothing')))
    .argument('<deployment>')
    .option('-b, --blueprint-id <id>', "default: the deployment's name")
    .action(create);
  withVisibilityOptions(deployments.command('set-visibility <deployment>', 'change who sees a deployment')).action(
    requestAction((name: string, options: VisibilityOptions, command: Command) => {
      if ((options.visibility ?? options.authGroups) === undefined)
        command.error('error: give --visibility, --auth-groups or both');
      const json = visibilityFields(options);
      return ['PATCH', path`/deployments/${name}/set-visibility`, json, `Who sees ${name} is set.`];
    }),
  );
  deployments.list<DeploymentResource>(['DEPLOYMENT', 'BLUEPRINT', 'CREATED', 'BY'], (item) => [
    item.id,
    item.blueprint_id,
    shortTime(item.created_at),
    item.created_by,
  ]);
  deployments
    .command('outputs <deployment>', "evaluate a blueprint's outputs")
    .action((name: string, _options: unknown, command: Command) =>
      printOutputs(command, Client.fromEnvironment(), name),
    );
  deployments
    .command('delete <deployment>', 'forget a deployment that is uninstalled; "tidemark delete" uninstalls it too')
    .option('--force', 'forget what is installed, and leave it running')
    .action(remove);
}

export function addNodeCommands(program: Command): void {
  new Resource(program, 'nodes', 'list nodes', ['nodes list shop'])
    .command('list [deployment]', 'list nodes, with their types and counts')
    .action(listNodes);
  new Resource(program, 'node-instances', 'list instances', ['node-instances list shop web'])
    .command('list [deployment] [node]', 'list instances, with their states and runtime properties')
    .action((deployment: string | undefined, node: string | undefined, _options: unknown, command: Command) =>
      printInstances(command, Client.fromEnvironment(), deployment, node),
    );
}
