import { type Command, Option } from 'commander';
import type {
  DeploymentStatusResource,
  ExecutionResource,
  List,
  SeriesResource,
  StatusResource,
} from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { ApiError } from '../../client/errors.js';
import { path } from '../../client/transport.js';
import { forEachLimited } from '../../util/concurrency.js';
import { formatNumber, formatTime } from '../../util/text.js';
import { historyPages } from '../history-pages.js';
import { print, printList, shortTime } from '../output.js';
import { demandName } from '../requests.js';
import { durationArgument, examples, repeated, wholeNumberArgument } from '../usage.js';
import { deploymentView, explanationView, overview } from '../views.js';

/** A node that is not installed has no state in which to keep the cause, so that comes from the last install. */
async function statusOf(client: Client, name: string): Promise<DeploymentStatusResource> {
  const deployment = await client.status(name);
  const waiting = deployment.nodes.filter(({ installed, execution_id }) => !installed && !execution_id);
  if (waiting.length === 0) return deployment;
  const query = { deployment_id: name, workflow_id: ['install', 'uninstall'], _sort: '-created_at', _size: 1 };
  const [last] = (await client.request<List<ExecutionResource>>('GET', '/executions', { query })).items;
  if (last?.status === 'failed')
    waiting
      .find(({ id }) => last.node_ids.includes(id))
      ?.explanation?.warnings.push(`${last.workflow_id} failed: ${last.error}`);
  return deployment;
}

async function status(name: string | undefined, _options: unknown, command: Command): Promise<void> {
  const client = Client.fromEnvironment();
  const server = await client.request<StatusResource>('GET', '/status');
  if (name !== undefined) {
    const deployment = await statusOf(client, name);
    return print(command, { ...deployment, samples: server.samples }, () => deploymentView(deployment, server));
  }
  const deployments: DeploymentStatusResource[] = [];
  await forEachLimited(await client.deployments({ _include: 'id' }).toArray(), 8, async ({ id }) => {
    try {
      deployments.push(await statusOf(client, id));
    } catch (error) {
      if (!(error instanceof ApiError && error.code === 'not_found_error')) throw error;
    }
  });
  deployments.sort((a, b) => a.id.localeCompare(b.id));
  print(command, { ...server, deployments }, () => overview(deployments, server));
}

async function explain(deployment: string, node: string, _options: unknown, command: Command): Promise<void> {
  const explanation = await Client.fromEnvironment().explain(deployment, node);
  print(command, explanation, () => explanationView(explanation));
}

interface HistoryOptions {
  instance?: string;
  metric?: string[];
  since: number;
  step?: number;
  samples?: boolean;
}

async function printSamples(pages: AsyncIterable<SeriesResource>): Promise<void> {
  for await (const { deployment_id: deployment, node_id: node, instance_id, metric, points } of pages) {
    const lines = points.map(([time, value]) =>
      JSON.stringify({ deployment, node, instance: instance_id ?? undefined, metric, value, time }),
    );
    if (lines.length > 0) console.log(lines.join('\n'));
  }
}

async function history(
  deployment: string,
  node: string | undefined,
  { instance, metric, since, step, samples }: HistoryOptions,
  command: Command,
): Promise<void> {
  const client = Client.fromEnvironment();
  const query = { node_id: node, instance_id: instance, metric };
  if (samples) return printSamples(historyPages(client, deployment, query, since));
  const series = await client.history(deployment, { ...query, from: `-${since}s`, step });
  if (series.length === 0) {
    await demandName(client, deployment, 'node', node);
    await demandName(client, deployment, 'instance', instance);
  }
  const headings = ['NODE', 'INSTANCE', 'METRIC', 'POINTS', 'MIN', 'MAX', 'LAST', 'AT'];
  printList(command, 'samples in that time', series, headings, ({ node_id, instance_id, metric: name, points }) => {
    const [time = 0, last = 0] = points.at(-1) ?? [];
    const values = Float64Array.from(points, ([, value]) => value).sort();
    const figures = [values[0] ?? 0, values.at(-1) ?? 0, last].map(formatNumber);
    return [node_id, instance_id, name, points.length, ...figures, shortTime(formatTime(time))];
  });
}

async function logs(
  deployment: string,
  instance: string,
  { limit }: { limit: number },
  command: Command,
): Promise<void> {
  const client = Client.fromEnvironment();
  const route = path`/deployments/${deployment}/instances/${instance}/log`;
  const reply = await client.request<{ text: string }>('GET', route);
  if (reply.text === '') await demandName(client, deployment, 'instance', instance);
  const all = reply.text.trimEnd().split(/\r?\n/);
  const text = all.slice(Math.max(0, all.length - limit)).join('\n');
  print(command, { text }, () => text);
}

export function addInspectCommands(program: Command): void {
  program
    .command('status')
    .description('show every deployment, or one in detail, and samples that match nothing')
    .argument('[deployment]')
    .addHelpText('after', examples('status', 'status shop'))
    .action(status);

  program
    .command('explain')
    .description('say why a node is or is not scaling now')
    .argument('<deployment>')
    .argument('<node>')
    .addHelpText('after', examples('explain shop web'))
    .action(explain);

  program
    .command('history')
    .description('show the samples that have arrived')
    .argument('<deployment>')
    .argument('[node]', 'default: every node')
    .option('--instance <instance>', 'only this instance')
    .option('--metric <name>', 'only this metric; may be repeated', repeated)
    .addOption(new Option('--since <duration>', 'how far back').argParser(durationArgument).default(3600, '1h'))
    .option('--step <duration>', 'average into one point for each step', durationArgument)
    .option('--samples', 'print every sample as a JSON line, as "replay" reads them')
    .addHelpText(
      'after',
      examples('history shop web --metric cpu --since 10m', 'history shop --since 30d --samples > month.jsonl'),
    )
    .action(history);

  program
    .command('logs')
    .description("show the end of a process's output")
    .argument('<deployment>')
    .argument('<instance>')
    .option('-n, --limit <count>', 'how many of the newest lines', wholeNumberArgument, 100)
    .addHelpText('after', examples('logs shop web_1'))
    .action(logs);
}
