import { findLocalToken } from '../access/local-login.js';
import type * as Api from '../api/resources.js';
import type { Explanation } from '../model/explanation.js';
import { ACTIVE_STATUSES, isActive } from '../model/records.js';
import { systemClock } from '../util/clock.js';
import { InvalidInputError, type Problem } from '../util/errors.js';
import { optionsFromEnvironment } from './environment.js';
import { ApiError, ExecutionError, ignoring } from './errors.js';
import { type Items, itemsOf } from './items.js';
import type {
  ApplyOptions,
  ClientOptions,
  DeleteOptions,
  DocumentInput,
  ExecutionOptions,
  GroupsInput,
  HistoryOptions,
  PauseOptions,
  ProtectOptions,
  Query,
  RequestOptions,
  SetInstancesOptions,
  VersionOptions,
  WaitOptions,
} from './options.js';
import { DEFAULT_URL, exchange, path, serverUrl } from './transport.js';

/** How long to keep asking a server that has gone, since a restart resumes the execution. */
const PATIENCE_SECONDS = 30;

/** JSON is YAML too. */
function asYaml(input: string | object): string {
  return typeof input === 'string' ? input : JSON.stringify(input, null, 1);
}

/** The server judges the rest, since it may know of groups attached apart from the document. */
async function deploymentNameIn(yaml: string, file: string): Promise<string> {
  const input = (await import('../readers/yaml.js')).readYaml(yaml, file);
  const { deployment } = input.value as { deployment?: unknown };
  if (typeof deployment === 'string' && /^\w/.test(deployment)) return deployment;
  return (await import('../readers/document.js')).toDocument(input).spec.deployment;
}

function protectionPath(deployment: string, instance: string): string {
  return path`/deployments/${deployment}/instances/${instance}/protection`;
}

function overridePath(deployment: string, node: string | undefined): string {
  return node === undefined ? path`/deployments/${deployment}` : path`/deployments/${deployment}/nodes/${node}`;
}

/** A refusal, or a server that cannot be reached, is an ApiError. Only `delete` and `waitForExecution` wait for work. */
export class Client {
  readonly url: string;
  // Truly private, so that logging a client shows no password.
  readonly #options: ClientOptions & { url: string };
  /** Whether it uses the token that a server on this machine leaves, which is another after each start. */
  #isLocal = false;

  constructor(options: ClientOptions = {}) {
    this.url = serverUrl(options.url ?? DEFAULT_URL, 'url');
    this.#options = { ...options, url: this.url };
  }

  /** Finds the server and credentials as the `tidemark` command does. `options` go first. */
  static fromEnvironment(options: ClientOptions = {}): Client {
    const found = optionsFromEnvironment(options);
    const client = new Client(found);
    client.#isLocal = found.token !== undefined && found.token === findLocalToken(client.url);
    return client;
  }

  /** Any route under `/api/v3.1`. Gives its JSON, or an archive's bytes. */
  async request<Reply = unknown>(method: string, route: string, options: RequestOptions = {}): Promise<Reply> {
    const token = this.#isLocal ? findLocalToken(this.url) : this.#options.token;
    if (this.#isLocal && token === undefined)
      throw new ApiError(`no Tidemark answers at ${this.url}`, 'connection_error');
    return exchange({ ...this.#options, token }, method, route, options) as Promise<Reply>;
  }

  /** Any list that has pages. `_size` is the size of one. */
  list<Item = unknown>(route: string, query: Query = {}): Items<Item> {
    return itemsOf((page) => this.request<Api.List<Item>>('GET', route, { query: page }), query);
  }

  /** Creates and installs a deployment, or updates it in place. */
  async apply(document: string | DocumentInput, options: ApplyOptions = {}): Promise<Api.AppliedResource> {
    // An older server would pass over the option, and start to scale.
    if (options.shadow && !(await this.diff(document, options)).shadow)
      throw new ApiError(`the server at ${this.url} is too old to run a shadow`, 'illegal_action_error');
    return this.#sendDocument('PUT', '', document, options);
  }

  /** Says what `apply` would do, and changes nothing. */
  diff(document: string | DocumentInput, options: ApplyOptions = {}): Promise<Api.DiffResource> {
    return this.#sendDocument('POST', '/diff', document, options);
  }

  /** Makes a shadow live. `force` goes on though something else may still scale a target. */
  async takeOver(
    deployment: string,
    { if_match, ...json }: { force?: boolean } & VersionOptions = {},
  ): Promise<Api.TakenOverResource> {
    return this.request('POST', path`/deployments/${deployment}/take-over`, { json, if_match });
  }

  /** Cancels what runs, uninstalls, and forgets the deployment. A drain is left to end, unless it is forced. */
  async delete(
    deployment: string,
    { force = false, if_match, ...waiting }: DeleteOptions = {},
  ): Promise<Api.DeploymentResource> {
    // Checked first too, since the uninstall cannot be undone.
    if (if_match !== undefined) await this.request('GET', path`/deployments/${deployment}`, { if_match });
    const uninstall = await this.startExecution(deployment, 'uninstall', {
      parameters: { ignore_failure: force },
      queue: true,
    });
    // The uninstall is in line first, so no policy can start something new behind these.
    const active = this.executions({ deployment_id: deployment, status: ACTIVE_STATUSES, _sort: '-created_at' });
    for (const { id, workflow_id, is_draining } of await active.toArray())
      if (workflow_id !== 'uninstall' && (force || !is_draining))
        await this.cancelExecution(id).catch(ignoring('illegal_action_error'));
    await this.waitForExecution(uninstall.id, waiting);
    return this.request('DELETE', path`/deployments/${deployment}`, { if_match });
  }

  async deployment(deployment: string): Promise<Api.DeploymentDetail> {
    return this.request('GET', path`/deployments/${deployment}`);
  }

  deployments(query?: Query): Items<Api.DeploymentDetail> {
    return this.list('/deployments', query);
  }

  /** Its nodes, with instances and explanations. */
  async status(deployment: string): Promise<Api.DeploymentStatusResource> {
    return this.request('GET', path`/deployments/${deployment}/status`);
  }

  async explain(deployment: string, node: string): Promise<Explanation> {
    return this.request('GET', path`/deployments/${deployment}/nodes/${node}/explain`);
  }

  async groups(deployment: string): Promise<Api.GroupResource[]> {
    return (await this.groupList(deployment)).items;
  }

  /** The groups, with their versions. */
  async groupList(deployment: string): Promise<Api.GroupListResource> {
    return this.request('GET', path`/deployments/${deployment}/groups`);
  }

  /** All or none, replacing any of the same name. The input holds `groups` alone, and `if_match` their `etags`, or the list's `etag`. */
  async attachGroups(
    deployment: string,
    groups: string | GroupsInput,
    { file = 'groups', if_match }: Pick<ApplyOptions, 'file' | 'if_match'> = {},
  ): Promise<{ groups: Api.GroupResource[]; warnings: Problem[] }> {
    const { items, warnings } = await this.request<{ items: Api.GroupResource[]; warnings: Problem[] }>(
      'POST',
      path`/deployments/${deployment}/groups`,
      { yaml: asYaml(groups), query: { file }, if_match },
    );
    return { groups: items, warnings };
  }

  async detachGroup(deployment: string, group: string, { if_match }: VersionOptions = {}): Promise<Api.GroupResource> {
    return this.request('DELETE', path`/deployments/${deployment}/groups/${group}`, { if_match });
  }

  async setInstances(
    deployment: string,
    node: string,
    count: number,
    options: SetInstancesOptions = {},
  ): Promise<Api.ExecutionResource> {
    return this.request('PUT', path`/deployments/${deployment}/nodes/${node}/instances`, {
      json: { ...options, count },
    });
  }

  async pause(deployment: string, { node, ...json }: PauseOptions = {}): Promise<{ node_ids: string[] }> {
    return this.request('POST', `${overridePath(deployment, node)}/pause`, { json });
  }

  /** Keeps scale-ins from removing the instance. With its own token, an instance may protect itself. */
  async protect(
    deployment: string,
    instance: string,
    { node, ...json }: ProtectOptions = {},
  ): Promise<Api.ProtectionResource> {
    return this.request('PUT', protectionPath(deployment, instance), { query: { node_id: node }, json });
  }

  async unprotect(
    deployment: string,
    instance: string,
    { node }: Pick<ProtectOptions, 'node'> = {},
  ): Promise<{ lifted: boolean }> {
    return this.request('DELETE', protectionPath(deployment, instance), { query: { node_id: node } });
  }

  /** Lifts pauses and pins. */
  async resume(deployment: string, { node }: Pick<PauseOptions, 'node'> = {}): Promise<{ node_ids: string[] }> {
    return this.request('POST', `${overridePath(deployment, node)}/resume`);
  }

  executions(query?: Query): Items<Api.ExecutionResource> {
    return this.list('/executions', query);
  }

  startExecution(deployment: string, workflow: string, options: ExecutionOptions = {}): Promise<Api.ExecutionResource> {
    return this.request('POST', '/executions', {
      json: { ...options, deployment_id: deployment, workflow_id: workflow },
    });
  }

  async cancelExecution(id: string): Promise<Api.ExecutionResource> {
    return this.request('POST', path`/executions/${id}`, { json: { action: 'cancel' } });
  }

  /** Resolves once it has succeeded, and throws an ExecutionError where it ends otherwise. */
  async waitForExecution(id: string, { onEvent, signal }: WaitOptions = {}): Promise<Api.ExecutionResource> {
    let seen = 0;
    let answeredAt = systemClock.monotonic();
    for (let pause = 0.03; ; pause = Math.min(0.5, pause * 1.5)) {
      try {
        const execution = await this.request<Api.ExecutionResource>('GET', path`/executions/${id}`, { signal });
        for await (const event of onEvent ? this.events({ execution_id: id, _range: `id,${seen + 1},` }) : []) {
          onEvent?.(event);
          seen = event.id;
        }
        if (execution.status === 'terminated') return execution;
        if (!isActive(execution.status)) throw new ExecutionError(execution);
        answeredAt = systemClock.monotonic();
      } catch (error) {
        const passing =
          error instanceof ApiError && ['connection_error', 'service_unavailable_error'].includes(error.code);
        if (!passing || systemClock.monotonic() > answeredAt + PATIENCE_SECONDS) throw error;
      }
      await systemClock.sleep(pause, signal);
    }
  }

  events(query?: Query): Items<Api.EventResource> {
    return this.list('/events', query);
  }

  decisions(query?: Query): Items<Api.DecisionResource> {
    return this.list('/decisions', query);
  }

  /** Where some are rejected, the rest are kept and it throws. */
  push(samples: readonly Api.PushedSample[]): Promise<Api.ReceiptResource> {
    return this.request('POST', '/metrics', { json: samples });
  }

  async history(deployment: string, options: HistoryOptions = {}): Promise<Api.SeriesResource[]> {
    const query = { ...options, deployment_id: deployment };
    return (await this.request<Api.List<Api.SeriesResource>>('GET', '/metrics', { query })).items;
  }

  async #sendDocument<Reply>(
    method: string,
    suffix: string,
    document: string | DocumentInput,
    { file = 'document', auth_groups, if_match, ...options }: ApplyOptions,
  ): Promise<Reply> {
    const yaml = asYaml(document);
    const name = await deploymentNameIn(yaml, file).catch((error: unknown) => {
      if (!(error instanceof InvalidInputError)) throw error;
      throw new ApiError(error.message, error.code, { body: { problems: error.problems } });
    });
    // Joined, since an empty list must still be sent.
    const query = { ...options, file, auth_groups: auth_groups?.join(',') };
    return this.request(method, path`/deployments/${name}` + suffix, { yaml, query, if_match });
  }
}
