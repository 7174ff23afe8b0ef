import { readFileSync, writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { AuditEntry } from '../../access/audit.js';
import type { List } from '../../api/lists.js';
import type { MaintenanceResource, SnapshotResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import { systemClock } from '../../util/clock.js';
import { print, printList, shortTime, table, warn } from '../output.js';
import { listAction, requestAction } from '../requests.js';
import { examples, wholeNumberArgument } from '../usage.js';

function printMaintenance(command: Command, mode: MaintenanceResource): void {
  const rows = (mode.remaining_executions ?? []).map(({ id, deployment_id, workflow_id, status }) => [
    id,
    deployment_id,
    workflow_id,
    status,
  ]);
  print(
    command,
    mode,
    () =>
      `Maintenance mode is ${mode.status}.${rows.length > 0 ? `\n${table(['WAITING FOR', 'DEPLOYMENT', 'WORKFLOW', 'STATUS'], rows)}` : ''}`,
  );
}

async function activate({ wait }: { wait: boolean }, command: Command): Promise<void> {
  const client = Client.fromEnvironment();
  let mode = await client.request<MaintenanceResource>('POST', '/maintenance/activate');
  if (wait && mode.status === 'activating') console.error('waiting for running executions to end');
  for (; wait && mode.status === 'activating'; mode = await client.request('GET', '/maintenance'))
    await systemClock.sleep(0.5);
  printMaintenance(command, mode);
}

function addMaintenanceCommands(program: Command): void {
  const maintenance = program
    .command('maintenance')
    .description('stop all scaling and changes, and let them go on')
    .addHelpText('afterAll', examples('maintenance activate', 'maintenance deactivate'));
  const asking =
    (method: string, route: string) =>
    async (_options: unknown, command: Command): Promise<void> =>
      printMaintenance(command, await Client.fromEnvironment().request(method, route));
  maintenance
    .command('activate')
    .description('start no more executions, and wait for those that run')
    .option('--no-wait', 'do not wait for them')
    .action(activate);
  maintenance.command('deactivate').description('go on as usual').action(asking('POST', '/maintenance/deactivate'));
  maintenance.command('status').description('say whether it is on').action(asking('GET', '/maintenance'));
}

async function download(id: string, { output = `${id}.db.gz` }: { output?: string }, command: Command): Promise<void> {
  writeFileSync(output, await Client.fromEnvironment().request<Uint8Array>('GET', path`/snapshots/${id}/archive`), {
    mode: 0o600,
  });
  print(command, { id, file: output }, () => `Snapshot ${id} is in ${output}.`);
}

async function upload(id: string, file: string, _options: unknown, command: Command): Promise<void> {
  const snapshot = await Client.fromEnvironment().request('PUT', path`/snapshots/${id}/archive`, {
    archive: readFileSync(file),
  });
  print(command, snapshot, () => `Snapshot ${id} is uploaded. "tidemark snapshots restore ${id}" restores it.`);
}

async function restore(id: string, { force }: { force?: boolean }, command: Command): Promise<void> {
  const restored = await Client.fromEnvironment().request<{ warnings: string[] }>(
    'POST',
    path`/snapshots/${id}/restore`,
    { json: { force } },
  );
  warn(restored.warnings);
  print(command, restored, () => `Snapshot ${id} is restored.`);
}

function addSnapshotCommands(program: Command): void {
  const snapshots = program
    .command('snapshots')
    .description('copy all state, and restore it on either back end')
    .addHelpText(
      'afterAll',
      examples(
        'snapshots create monday',
        'snapshots download monday',
        'snapshots upload monday monday.db.gz',
        'snapshots restore monday',
      ),
    );
  snapshots
    .command('create <id>')
    .description('make a snapshot on the server')
    .action(requestAction((id: string) => ['PUT', path`/snapshots/${id}`, undefined, `Snapshot ${id} is created.`]));
  snapshots
    .command('list')
    .description('list snapshots')
    .action(
      listAction<SnapshotResource>('/snapshots', 'snapshots', ['SNAPSHOT', 'BYTES', 'CREATED', 'BY'], (item) => [
        item.id,
        item.size,
        shortTime(item.created_at),
        item.created_by,
      ]),
    );
  snapshots
    .command('download <id>')
    .description('save one to a file')
    .option('-o, --output <file>', 'default: <id>.db.gz')
    .action(download);
  snapshots.command('upload <id> <file>').description('send one to the server').action(upload);
  snapshots
    .command('restore <id>')
    .description("replace the server's state with a snapshot's")
    .option('--force', 'even where the server is not empty')
    .action(restore);
  snapshots
    .command('delete <id>')
    .description('delete a snapshot')
    .action(requestAction((id: string) => ['DELETE', path`/snapshots/${id}`, undefined, `Snapshot ${id} is deleted.`]));
}

async function audit({ limit }: { limit: number }, command: Command): Promise<void> {
  const { items } = await Client.fromEnvironment().request<List<AuditEntry & { time: string }>>('GET', '/audit', {
    query: { _size: limit },
  });
  printList(command, 'entries', items, ['TIME', 'EVENT', 'USER', 'FROM', 'STATUS', 'WHAT'], (entry) => [
    shortTime(entry.time),
    entry.event,
    entry.user,
    entry.address,
    entry.status,
    [entry.method, entry.path, entry.details && JSON.stringify(entry.details), entry.cause].filter(Boolean).join(' '),
  ]);
}

export function addAdministrationCommands(program: Command): void {
  addMaintenanceCommands(program);
  addSnapshotCommands(program);
  program
    .command('audit')
    .description("show the end of this replica's audit log")
    .option('-n, --limit <count>', 'how many of the newest', wholeNumberArgument, 50)
    .addHelpText('after', examples('audit -n 200'))
    .action(audit);
}
