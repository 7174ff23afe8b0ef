import { posix } from 'node:path';
import * as z from 'zod';
import { FatalDriverError } from '../../../drivers/driver.js';
import type { InstanceRecord } from '../../../model/records.js';
import { isJsonObject, type Json, type JsonObject } from '../../../util/json.js';
import type { Attempt } from '../attempt.js';
import { runJob } from '../job.js';
import { shellWord } from '../machine.js';
import { isLoopback, machineFor, remoteLogin } from '../placement.js';
import { readResource } from '../resources.js';
import { checked } from '../script-job.js';
import { configText, diamondPaths, mainConfig } from './config.js';

const TASKS = ['install', 'start', 'stop', 'uninstall', 'add_collectors', 'del_collectors'];
const DEFAULT_INTERVAL = 10;

/** Collectors or handlers by name. A name becomes a file's. */
const partsSchema = z.record(
  z.string().regex(/^\w[\w. -]*$/),
  z.object({ path: z.string().optional(), config: z.record(z.string(), z.json()).nullish() }).nullable(),
);
const agentSchema = z.object({
  interval: z.coerce.number().positive().nullish(),
  prefix: z.string().nullish(),
  handlers: partsSchema.nullish(),
});

type Files = Record<string, Buffer | string>;

/** Diamond's HTTP handler sets no headers, so the token goes in the address. The Graphite port knows only one tenant. */
async function ownHandler(attempt: Attempt): Promise<{ name: string; address: string; config: JsonObject }> {
  const { host, call } = attempt;
  const graphite = host.graphite(call.deployment.tenant);
  if (graphite)
    return {
      name: 'diamond.handler.graphite.GraphiteHandler',
      address: graphite.host,
      config: { ...graphite, batch: 1 },
    };
  const url = `${host.url()}/graphite?p=${encodeURIComponent(await attempt.pushToken())}`;
  return {
    name: 'diamond.handler.httpHandler.HttpPostHandler',
    address: new URL(url).hostname,
    config: { url, batch: 100 },
  };
}

async function agentFiles(
  attempt: Attempt,
  root: string,
  { interval, handlers }: z.output<typeof agentSchema>,
): Promise<Files> {
  const own = await ownHandler(attempt);
  const login = await remoteLogin(attempt, 'host');
  if (login && !isLoopback(String(login.ip)) && isLoopback(own.address))
    await attempt.call.log([
      {
        level: 'warning',
        message: `Diamond on ${login.ip} cannot reach Tidemark at ${own.address}; give the server an address that its hosts can reach`,
      },
    ]);
  // Tidemark's handler takes the place of the one that sent to Cloudify's manager.
  const others = Object.entries(handlers ?? {}).filter(([name]) => !name.startsWith('cloudify_handler.'));
  const all: z.output<typeof partsSchema> = { [own.name]: { config: own.config }, ...Object.fromEntries(others) };
  const main = mainConfig(root, attempt.call.deployment.deployment, interval ?? DEFAULT_INTERVAL, Object.keys(all));
  const files: Files = { 'etc/diamond.conf': main };
  for (const [name, handler] of Object.entries(all)) {
    const [className, module = className] = name.split('.').reverse();
    files[`etc/handlers/${className}.conf`] = configText(handler?.config ?? {});
    if (handler?.path) files[`handlers/${module}.py`] = await readResource(attempt, handler.path);
  }
  return files;
}

async function collectorFiles(attempt: Attempt, hostname: string, withCode: boolean): Promise<Files> {
  const collectors = checked(partsSchema, (await attempt.inputs()).collectors_config ?? {}, 'collectors_config');
  const files: Files = {};
  for (const [name, collector] of Object.entries(collectors)) {
    files[`configs/${name}`] = configText({ ...collector?.config, enabled: true, hostname });
    if (withCode && collector?.path)
      files[`collectors/${name}/${name}.py`] = await readResource(attempt, collector.path);
  }
  return files;
}

function recordedRoot(attempt: Attempt, host: InstanceRecord): string | undefined {
  const paths = attempt.current(host).properties.diamond_paths;
  return isJsonObject(paths) && typeof paths.root === 'string' ? paths.root : undefined;
}

function hasCollectors({ collectors_config }: JsonObject): boolean {
  return isJsonObject(collectors_config) && Object.keys(collectors_config).length > 0;
}

/** An agent without collectors runs and sends nothing. Those that come after its start are known from the blueprint. */
async function warnOfNoCollectors({ call }: Attempt, task: string, host: InstanceRecord): Promise<void> {
  const comeLater = call.graph
    .nodeSubtree(host.node)
    .flatMap((node) => Object.values(call.graph.template(node)?.operations ?? {}))
    .some((operation) => operation?.implementation.kind === 'diamond' && hasCollectors(operation.inputs));
  if (task !== 'add_collectors' && (task !== 'start' || comeLater)) return;
  const whose = task === 'start' ? `no Diamond operation on ${host.instance} has a` : 'this operation has no';
  await call.log([{ level: 'warning', message: `${whose} collectors_config, so no metrics are collected for it` }]);
}

/** Writes the agent's files on the instance's host, where runtime/diamond.sh puts them to use. */
export async function runDiamondTask(attempt: Attempt, named: string): Promise<Json> {
  const { call } = attempt;
  if (!TASKS.includes(named))
    throw new FatalDriverError(`${call.spec.mapping} is not one of Diamond's operations: ${TASKS.join(', ')}`);
  const { tenant, deployment, node, instance } = call.instance;
  const host = call.graph.host(call.instance) ?? call.instance;
  await runJob(attempt, {
    label: `Diamond's ${named}`,
    connect: () => machineFor(attempt, 'host'),
    async stage(machine, { control, runtime }) {
      const inputs = await attempt.inputs();
      const settings = checked(agentSchema, inputs.diamond_config ?? {}, 'diamond_config');
      // Blueprints also call install to add collectors, which must not reset the settings of an agent that is there.
      const onlyAdds =
        hasCollectors(inputs) && Object.keys(settings).length === 0 && recordedRoot(attempt, host) !== undefined;
      const task = named === 'install' && onlyAdds ? 'add_collectors' : named;
      if (!hasCollectors(inputs)) await warnOfNoCollectors(attempt, task, host);
      // A folder of its own under any prefix, since uninstall removes it.
      const prefix = settings.prefix || '.tidemark/diamond';
      const fresh = posix.resolve(await machine.home(), prefix, tenant, deployment, host.instance);
      const root = task === 'install' ? fresh : (recordedRoot(attempt, host) ?? fresh);
      const hostname = `${host.instance}.${node}.${instance}`;
      const files: Files = {
        ...(task === 'install' && (await agentFiles(attempt, root, settings))),
        ...(!/^(?:stop|uninstall)$/.test(task) && (await collectorFiles(attempt, hostname, task !== 'del_collectors'))),
      };
      await Promise.all(
        Object.entries(files).map(([name, content]) => machine.write(`${control}/files/${name}`, content)),
      );
      if (task === 'install') await call.saveProperties(host.instance, { diamond_paths: diamondPaths(root) });
      const words = [`${runtime}/diamond.sh`, task, root, `${control}/files`, configText({ hostname }).trim()];
      return { command: `sh ${words.map(shellWord).join(' ')}`, env: {} };
    },
  });
  if (named === 'uninstall') await call.saveProperties(host.instance, {}, ['diamond_paths']);
  return null;
}
