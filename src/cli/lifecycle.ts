import type { Command } from 'commander';
import type { AppliedResource, DeploymentResource, ExecutionResource, NodeResource } from '../api/resources.js';
import type { Client } from '../client/client.js';
import { ignoring } from '../client/errors.js';
import { path } from '../client/transport.js';
import type { BlueprintResource, UploadedResource } from '../cloudify/api/resources.js';
import { ACTIVE_STATUSES } from '../model/records.js';
import { type InputOptions, type PackOptions, readInputs } from './blueprint-options.js';
import { wantsJson, warn } from './output.js';
import type { Packed } from './pack.js';
import { awaitExecutions, progressOf } from './progress.js';
import { type VisibilityOptions, visibilityFields } from './visibility.js';

/* The steps that `apply` and `delete` share with `local`. */

const DIGEST_LENGTH = 12;

/** Named for its content, so that applying the same files again finds the same blueprint. */
function appliedBlueprintId(deployment: string, digest: string): string {
  return `${deployment.slice(0, 100)}-${digest.slice(0, DIGEST_LENGTH)}`;
}

export function upload(
  client: Client,
  id: string,
  { archive, mainFile, label }: Packed,
  visibility?: string,
): Promise<UploadedResource> {
  return client.request('PUT', path`/blueprints/${id}`, {
    archive,
    query: { application_file_name: mainFile, label, visibility },
  });
}

export function activeExecutions(client: Client, deployment: string): Promise<ExecutionResource[]> {
  return client.executions({ deployment_id: deployment, status: ACTIVE_STATUSES, _sort: '-created_at' }).toArray();
}

/** Deletes a deleted deployment's blueprint, where `apply` uploaded that for it alone. */
async function dropBlueprint(client: Client, deleted: DeploymentResource): Promise<DeploymentResource> {
  const id = deleted.blueprint_id;
  if (id === null) return deleted;
  const { digest } = await client.request<BlueprintResource>('GET', path`/blueprints/${id}`);
  if (id === appliedBlueprintId(deleted.id, digest))
    await client.request('DELETE', path`/blueprints/${id}`).catch(ignoring('blueprint_in_use'));
  return deleted;
}

export async function forget(client: Client, name: string, force = false): Promise<DeploymentResource> {
  return dropBlueprint(client, await client.request('DELETE', path`/deployments/${name}`, { query: { force } }));
}

export async function uninstallAndForget(
  command: Command,
  client: Client,
  name: string,
  force = false,
  ifMatch?: string[],
): Promise<DeploymentResource> {
  return dropBlueprint(client, await client.delete(name, { force, if_match: ifMatch, ...progressOf(command) }));
}

/** The install that is under way, or a new one, or none where all is installed. */
async function installAsNeeded(client: Client, name: string): Promise<ExecutionResource[]> {
  const latest = (await activeExecutions(client, name)).find(({ workflow_id }) => /^(?:un)?install$/.test(workflow_id));
  if (latest?.workflow_id === 'install' && latest.status !== 'cancelling') return [latest];
  const nodes = await client.list<NodeResource>('/nodes', { deployment_id: name, _include: 'installed' }).toArray();
  if (!latest && nodes.every(({ installed }) => installed)) return [];
  return [await client.startExecution(name, 'install', { queue: true })];
}

interface InstallOptions extends PackOptions, InputOptions, VisibilityOptions {
  name?: string;
  /** Given the refusal where the deployment exists and differs. If it returns, the deployment is made anew. */
  onConflict(name: string, message: string): Promise<void>;
  beforeInstall?(): Promise<unknown>;
}

/** Uploads, creates and installs, skipping what is already done. A refusal leaves nothing behind. */
export async function installBlueprint(
  command: Command,
  client: Client,
  file: string,
  options: InstallOptions,
): Promise<AppliedResource> {
  const inputsFor = await readInputs(options);
  const packed = await (await import('./pack.js')).packBlueprint(file, options);
  const name = options.name ?? packed.name;
  const id = appliedBlueprintId(name, packed.digest);
  const create = async (): Promise<AppliedResource> => {
    const uploaded = await upload(client, id, packed, options.visibility).catch(ignoring('conflict_error'));
    const inputs = inputsFor(
      (uploaded ?? (await client.request<BlueprintResource>('GET', path`/blueprints/${id}`))).plan.inputs,
    );
    try {
      return await client.request('PUT', path`/deployments/${name}`, {
        json: { blueprint_id: id, inputs, exist_ok: true, ...visibilityFields(options) },
      });
    } catch (error) {
      if (uploaded) await client.request('DELETE', path`/blueprints/${id}`).catch(() => undefined);
      throw error;
    }
  };
  const applied = await create().catch(async (error: Error) => {
    ignoring('conflict_error')(error);
    await options.onConflict(name, error.message);
    return create();
  });
  const warnings = [...packed.warnings, ...applied.warnings];
  if (!wantsJson(command)) warn(warnings);
  if (applied.outcome === 'created') await options.beforeInstall?.();
  const installs = await installAsNeeded(client, name).catch(async (error: unknown) => {
    if (applied.outcome === 'created') await forget(client, name).catch(() => undefined);
    throw error;
  });
  const outcome = applied.outcome === 'unchanged' && installs.length > 0 ? 'updated' : applied.outcome;
  return { ...applied, outcome, warnings, executions: await awaitExecutions(command, client, installs) };
}
