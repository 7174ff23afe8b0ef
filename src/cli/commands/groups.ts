import type { Command } from 'commander';
import { wholeList } from '../../api/lists.js';
import { Client } from '../../client/client.js';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import { formatDuration } from '../../util/duration.js';
import { print, table, wantsJson, warn } from '../output.js';
import { Resource } from '../requests.js';
import { bareTag, type IfMatchOptions, ifMatchOption } from '../versions.js';

async function attach(deployment: string, file: string, options: IfMatchOptions, command: Command): Promise<void> {
  const client = Client.fromEnvironment();
  const text = readTextFile(file, LIMITS.documentBytes);
  const { groups, warnings } = await client.attachGroups(deployment, text, { file, if_match: options.ifMatch });
  if (!wantsJson(command)) warn(warnings);
  const names = groups.map(({ name }) => name).join(', ');
  print(command, { ...wholeList(groups), warnings }, () => `Attached ${names} to ${deployment}.`);
}

async function detach(deployment: string, name: string, options: IfMatchOptions, command: Command): Promise<void> {
  const group = await Client.fromEnvironment().detachGroup(deployment, name, { if_match: options.ifMatch });
  print(command, group, () => `Detached ${name} from ${deployment}.`);
}

async function list(deployment: string, _options: unknown, command: Command): Promise<void> {
  const reply = await Client.fromEnvironment().groupList(deployment);
  const rows = reply.items.map(({ name, members, policies, event_policies, cooldown, dry_run, attached }) => [
    name,
    members.join(', '),
    Object.keys({ ...policies, ...event_policies }).join(', '),
    `${formatDuration(cooldown.after_out)} out, ${formatDuration(cooldown.after_in)} in`,
    dry_run ? 'dry run' : 'live',
    attached ? 'attached' : 'document',
    bareTag(reply.etags?.[name]),
  ]);
  print(command, reply, () =>
    rows.length > 0
      ? table(['GROUP', 'MEMBERS', 'POLICIES', 'COOLDOWN', 'MODE', 'FROM', 'ETAG'], rows)
      : `${deployment} has no policy groups.`,
  );
}

export function addGroupCommands(program: Command): void {
  const groups = new Resource(program, 'groups', "attach, detach and list a live deployment's policy groups", [
    'groups attach shop cpu.yaml',
    'groups detach shop cpu_scaling',
    'groups list shop',
  ]);
  groups
    .command('attach <deployment>', 'attach the groups in a file, replacing any of the same name')
    .argument('<file>', 'holds "groups:" alone')
    .addOption(ifMatchOption('groups list'))
    .action(attach);
  groups
    .command('detach <deployment> <group>', 'detach a group')
    .addOption(ifMatchOption('groups list'))
    .action(detach);
  groups.command('list <deployment>', 'list the groups').action(list);
}
