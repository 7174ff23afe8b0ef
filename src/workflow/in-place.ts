import { Layout } from '../model/layout.js';
import { type HealParameters, type InstanceRecord, isCounted, type NodeRecord } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { Fleet } from './fleet.js';
import { awaitDrains, drainsOn } from './hold.js';
import { isOnItsWayUp, type Removal } from './lifecycle.js';
import { failureOf, type Run } from './run.js';

/* Work on instances that keep their names and records: a blueprint's install and uninstall, and heal. Each returns its failure. */

interface Rebuild {
  down: string[];
  up: string[];
}

function namesOf(instances: readonly InstanceRecord[]): string[] {
  return instances.map(({ instance }) => instance);
}

async function rebuild(run: Run, { down, up }: Rebuild, onFailure: Removal['onFailure']): Promise<string | undefined> {
  if (down.length > 0 && !run.recorded('down')) {
    const failure = await (await Fleet.open(run.within('down'))).takeDown(down, {
      signal: run.signal,
      onFailure,
      keep: true,
    });
    if (failure !== undefined) return failure;
    await run.step('down', async () => true);
  }
  return (await Fleet.open(run)).bringUp(up);
}

/** Gives each parent its right number of instances, since a failed scale may have left too few or too many. */
async function mendLayout(change: DeploymentChange): Promise<void> {
  const counts = new Map((await change.nodes()).map(({ node, state }) => [node, state.count]));
  const graph = await change.graph();
  const layout = new Layout(graph, (node) => counts.get(node) ?? 0, change.ref, change.now);
  const mend = async (parent: InstanceRecord | undefined): Promise<void> => {
    for (const node of graph.childNodes(parent?.node)) {
      const siblings = parent ? graph.children(parent) : graph.instancesOf(node);
      const present = siblings.filter((each) => each.node === node && !each.drain);
      const count = counts.get(node) ?? 0;
      for (const [index, instance] of present.entries()) {
        if (index < count || instance.state !== 'deleted') await mend(instance);
        else for (const { instance: name } of graph.subtree(instance)) await change.deleteInstance(name);
      }
      layout.add(node, parent?.instance, count - present.length);
    }
  };
  await mend(undefined);
  await change.addInstances(layout.added);
}

/** As in Cloudify, a failure undoes nothing, and the next install goes on from where each instance is. */
export async function installInPlace(run: Run, nodes: readonly string[]): Promise<string | undefined> {
  const plan = await run.step<Rebuild>('plan', async (change) => {
    await mendLayout(change);
    const wanting = (await change.instances()).filter(
      (instance) => nodes.includes(instance.node) && !isCounted(instance),
    );
    return { down: namesOf(wanting.filter((instance) => !isOnItsWayUp(instance))), up: namesOf(wanting) };
  });
  return rebuild(run, plan, 'insist');
}

export async function uninstallInPlace(
  run: Run,
  nodes: readonly string[],
  ignoreFailure: boolean,
): Promise<string | undefined> {
  // What a draining instance depends on must outlast it.
  const waiting = await failureOf(async () => awaitDrains(run, await drainsOn(run, nodes)));
  if (waiting !== undefined) return waiting;
  const fleet = await Fleet.open(run);
  const names = namesOf(nodes.flatMap((node) => fleet.graph.instancesOf(node)));
  return fleet.takeDown(names, { signal: run.signal, onFailure: ignoreFailure ? 'ignore' : 'stop', keep: true });
}

/** Uninstalls an instance and all that it holds, and installs them again. */
export async function heal(run: Run, { node }: NodeRecord, parameters: HealParameters): Promise<string | undefined> {
  const plan = await run.step<Rebuild | string>('plan', async (change) => {
    const graph = await change.graph();
    const root = graph.instance(parameters.instance);
    if (!root) return `${parameters.instance} is gone`;
    if (root.drain) return { down: [], up: [] };
    const installed = (await change.nodes())
      .filter(({ state }) => state.installedAt !== undefined)
      .map((record) => record.node);
    const names = namesOf(graph.subtree(root).filter((instance) => installed.includes(instance.node)));
    await run.event(change, {
      type: 'workflow_node_event',
      node,
      instance: root.instance,
      message: `healing ${root.instance}; diagnosis: ${parameters.diagnose_value}`,
    });
    return { down: names, up: names };
  });
  return typeof plan === 'string' ? plan : rebuild(run, plan, parameters.ignore_failure ? 'ignore' : 'insist');
}
