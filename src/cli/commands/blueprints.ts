import type { Command } from 'commander';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import type { BlueprintResource, UploadedResource } from '../../cloudify/api/resources.js';
import { type PackOptions, withPackOptions } from '../blueprint-options.js';
import { upload } from '../lifecycle.js';
import { print, shortTime, wantsJson, warn } from '../output.js';
import { Resource } from '../requests.js';
import { visibilityOption } from '../visibility.js';

type UploadOptions = PackOptions & { blueprintId?: string; visibility?: string };

async function send(source: string, options: UploadOptions, command: Command): Promise<UploadedResource> {
  const client = Client.fromEnvironment();
  if (/^https?:\/\//i.test(source)) {
    if (options.blueprintId === undefined || options.bindings !== undefined)
      command.error('error: an address needs --blueprint-id, and takes no --bindings');
    return client.request('PUT', path`/blueprints/${options.blueprintId}`, {
      query: { blueprint_archive_url: source, application_file_name: options.main, visibility: options.visibility },
    });
  }
  const packed = await (await import('../pack.js')).packBlueprint(source, options);
  const uploaded = await upload(client, options.blueprintId ?? packed.name, packed, options.visibility);
  return { ...uploaded, warnings: [...packed.warnings, ...uploaded.warnings] };
}

async function uploadSource(source: string, options: UploadOptions, command: Command): Promise<void> {
  const uploaded = await send(source, options, command);
  if (!wantsJson(command)) warn(uploaded.warnings);
  print(command, uploaded, () => `Blueprint ${uploaded.id} is uploaded.`);
}

export function addBlueprintCommands(program: Command): void {
  const blueprints = new Resource(program, 'blueprints', 'upload, list and delete blueprints', [
    'blueprints upload shop/blueprint.yaml -b shop',
    'blueprints upload shop.zip --main aws.yaml',
  ]);
  withPackOptions(blueprints.command('upload', 'check a blueprint, and store it with the rest of its folder'))
    .argument('<blueprint>', "its main file, folder or archive, or an archive's address")
    .option('-b, --blueprint-id <id>', "default: its folder's or archive's name")
    .addOption(visibilityOption())
    .action(uploadSource);
  blueprints.list<BlueprintResource>(['BLUEPRINT', 'MAIN FILE', 'CREATED', 'BY'], (item) => [
    item.id,
    item.main_file_name,
    shortTime(item.created_at),
    item.created_by,
  ]);
  blueprints
    .request('set-visibility <id>', 'change who sees a blueprint', (id: string, { visibility }: UploadOptions) => [
      'PATCH',
      path`/blueprints/${id}/set-visibility`,
      { visibility },
      `Who sees ${id} is set.`,
    ])
    .addOption(visibilityOption().makeOptionMandatory());
  blueprints.named('delete', 'DELETE', 'id', 'delete a blueprint that no deployment uses');
}
