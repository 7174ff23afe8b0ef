import { type Command, InvalidArgumentError } from 'commander';
import type { List } from '../../api/lists.js';
import type { DecisionResource, EventResource, ExecutionResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import type { Query } from '../../client/options.js';
import { path } from '../../client/transport.js';
import { sentences } from '../../util/text.js';
import { readMapping } from '../blueprint-options.js';
import { type Cell, print, shortTime, table } from '../output.js';
import { awaitExecutions } from '../progress.js';
import { demandName } from '../requests.js';
import { examples, typedValue, wholeNumberArgument } from '../usage.js';

/** Prints the newest entries of one of a deployment's records, oldest first. */
async function printLatest<Item>(
  command: Command,
  deployment: string,
  what: string,
  query: Query & { node_id?: string },
  headings: string[],
  row: (item: Item) => Cell[],
): Promise<void> {
  const client = Client.fromEnvironment();
  await client.request('GET', path`/deployments/${deployment}`);
  const reply = await client.request<List<Item>>('GET', `/${what}`, {
    query: {
      ...query,
      deployment_id: deployment,
      _size: command.opts().limit,
    },
  });
  if (reply.items.length === 0) await demandName(client, deployment, 'node', query.node_id);
  reply.items.reverse();
  print(command, reply, () =>
    reply.items.length > 0 ? table(headings, reply.items.map(row)) : `There are no ${what}.`,
  );
}

function decisions(
  deployment: string,
  node: string | undefined,
  { actions }: { actions?: boolean },
  command: Command,
): Promise<void> {
  const query = { node_id: node, action: actions ? ['scale_out', 'scale_in'] : undefined, _sort: '-id' };
  return printLatest<DecisionResource>(
    command,
    deployment,
    'decisions',
    query,
    ['TIME', 'NODE', 'DECISION', 'BY', 'WHY'],
    (item) => [
      shortTime(item.time),
      item.node_id,
      `${item.from === item.to ? `hold ${item.from}` : `${item.from} -> ${item.to}`}${item.dry_run ? ' (dry run)' : ''}`,
      item.by,
      sentences(item.reasons),
    ],
  );
}

function events(deployment: string, { execution }: { execution?: string }, command: Command): Promise<void> {
  return printLatest<EventResource>(
    command,
    deployment,
    'events',
    { execution_id: execution, _sort: '-id' },
    ['TIME', 'LEVEL', 'OF', 'MESSAGE'],
    (item) => [shortTime(item.timestamp), item.level, item.node_instance_id ?? item.node_name, item.message],
  );
}

function listExecutions(deployment: string, _options: unknown, command: Command): Promise<void> {
  const headings = ['ID', 'WORKFLOW', 'NODES', 'STATUS', 'CREATED', 'BY', 'ERROR'];
  return printLatest<ExecutionResource>(
    command,
    deployment,
    'executions',
    { _sort: '-created_at' },
    headings,
    (item) => [
      item.id,
      item.workflow_id,
      item.node_ids.join(', '),
      item.is_draining && item.status === 'started' ? 'draining' : item.status,
      shortTime(item.created_at),
      item.created_by,
      item.error,
    ],
  );
}

function parameter(text: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined) throw new InvalidArgumentError('It must be name=value.');
  return { ...earlier, [key]: typedValue(value) };
}

export function withWorkflowOptions(command: Command): Command {
  return command
    .option('-p, --parameter <name=value>', 'a parameter, read as JSON where it is; may be repeated', parameter)
    .option('--parameters <file>', 'a YAML file of parameters, which -p overrides')
    .option('--allow-custom-parameters', 'pass on parameters that the workflow does not declare')
    .option('--dry-run', 'check it, and change nothing');
}

export async function runWorkflow(
  command: Command,
  client: Client,
  deployment: string,
  workflow: string,
  queue: boolean | undefined,
): Promise<void> {
  const { parameter: given, parameters: file, allowCustomParameters, dryRun } = command.opts();
  const options = {
    parameters: { ...(file !== undefined && (await readMapping(file))), ...given },
    allow_custom_parameters: allowCustomParameters,
    queue,
    dry_run: dryRun,
  };
  const started = await client.startExecution(deployment, workflow, options);
  const [execution = started] = await awaitExecutions(command, client, [started]);
  print(
    command,
    execution,
    () => `Execution ${execution.id} ${execution.status === 'terminated' ? 'succeeded' : `is ${execution.status}`}.`,
  );
}

async function cancel(id: string, _options: unknown, command: Command): Promise<void> {
  const execution = await Client.fromEnvironment().cancelExecution(id);
  print(command, execution, () => `Execution ${id} is ${execution.status}.`);
}

function listCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .argument('<deployment>')
    .option('-n, --limit <count>', 'how many of the newest', wholeNumberArgument, 50);
}

export function addRecordCommands(program: Command): void {
  listCommand(program, 'decisions', 'show the actions taken, and each change of reason between them')
    .argument('[node]')
    .option('--actions', 'leave out decisions to hold')
    .addHelpText('after', examples('decisions shop', 'decisions shop web --actions'))
    .action(decisions);

  listCommand(program, 'events', "show a deployment's events")
    .option('--execution <id>', 'only those of one execution')
    .addHelpText('after', examples('events shop -n 200'))
    .action(events);

  const executions = program
    .command('executions')
    .description('list, start and cancel executions')
    .addHelpText(
      'afterAll',
      examples('executions list shop', 'executions start shop scale -p scalable_entity_name=web -p delta=-1'),
    );
  listCommand(executions, 'list', "list a deployment's executions").action(listExecutions);
  withWorkflowOptions(executions.command('start'))
    .description("start a built-in workflow, or one of a blueprint's")
    .argument('<deployment>')
    .argument('<workflow>')
    .option('--queue', 'wait behind a running execution, where it would be refused')
    .option('--no-wait', 'do not wait for it')
    .action((deployment: string, workflow: string, { queue }: { queue?: boolean }, command: Command) =>
      runWorkflow(command, Client.fromEnvironment(), deployment, workflow, queue),
    );
  executions
    .command('cancel')
    .description('stop an execution, and remove what it added')
    .argument('<id>')
    .action(cancel);
}
