import { readFileSync, writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { AuditEntry } from '../../access/audit.js';
import type { List } from '../../api/lists.js';
import type { MaintenanceResource, SnapshotResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import { systemClock } from '../../util/clock.js';
import { print, printList, shortTime, table, warn } from '../output.js';
import { Resource } from '../requests.js';
import { examples, wholeNumberArgument } from '../usage.js';

function maintenanceView({ status, remaining_executions: remaining }: MaintenanceResource): string {
  const rows = (remaining ?? []).map((each) => [each.id, each.deployment_id, each.workflow_id, each.status]);
  const waiting = rows.length > 0 ? `\n${table(['WAITING FOR', 'DEPLOYMENT', 'WORKFLOW', 'STATUS'], rows)}` : '';
  return `Maintenance mode is ${status}.${waiting}`;
}

async function activate({ wait }: { wait: boolean }, command: Command): Promise<void> {
  const client = Client.fromEnvironment();
  let mode = await client.request<MaintenanceResource>('POST', '/maintenance/activate');
  if (wait && mode.status === 'activating') console.error('waiting for running executions to end');
  for (; wait && mode.status === 'activating'; mode = await client.request('GET', '/maintenance'))
    await systemClock.sleep(0.5);
  print(command, mode, () => maintenanceView(mode));
}

function addMaintenanceCommands(program: Command): void {
  const maintenance = new Resource(program, 'maintenance', 'stop all scaling and changes, and let them go on', [
    'maintenance activate',
    'maintenance deactivate',
  ]);
  maintenance
    .command('activate', 'start no more executions, and wait for those that run')
    .option('--no-wait', 'do not wait for them')
    .action(activate);
  maintenance.request('deactivate', 'go on as usual', () => [
    'POST',
    '/maintenance/deactivate',
    undefined,
    maintenanceView,
  ]);
  maintenance.request('status', 'say whether it is on', () => ['GET', '/maintenance', undefined, maintenanceView]);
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
  const snapshots = new Resource(program, 'snapshots', 'copy all state, and restore it on either back end', [
    'snapshots create monday',
    'snapshots download monday',
    'snapshots upload monday monday.db.gz',
    'snapshots restore monday',
  ]);
  snapshots.named('create', 'PUT', 'id', 'make a snapshot on the server');
  snapshots.list<SnapshotResource>(['SNAPSHOT', 'BYTES', 'CREATED', 'BY'], (item) => [
    item.id,
    item.size,
    shortTime(item.created_at),
    item.created_by,
  ]);
  snapshots
    .command('download <id>', 'save one to a file')
    .option('-o, --output <file>', 'default: <id>.db.gz')
    .action(download);
  snapshots.command('upload <id> <file>', 'send one to the server').action(upload);
  snapshots
    .command('restore <id>', "replace the server's state with a snapshot's")
    .option('--force', 'even where the server is not empty')
    .action(restore);
  snapshots.named('delete', 'DELETE', 'id', 'delete a snapshot');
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
