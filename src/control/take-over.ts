import type { DriverFactory } from '../drivers/drivers.js';
import type { ShadowFigures } from '../model/explanation.js';
import type { DeploymentRecord, NodeRecord, Topology } from '../model/records.js';
import { shadowFigures } from '../model/shadow.js';
import type { Catalog } from '../store/catalog.js';
import type { DeploymentChange } from '../store/change.js';
import type { Store } from '../store/store.js';
import { forEachLimited } from '../util/concurrency.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { formatNumber } from '../util/text.js';
import { adoption } from '../workflow/adoption.js';
import { readTarget } from '../workflow/shadow.js';
import { sameContent } from './apply.js';
import { demandRest } from './shadow.js';

const PARALLEL_READS = 16;
/** For all of the targets together. It is under a client's own timeout, so that nothing happens after that has given up. */
const READ_SECONDS = 45;
const MOST_LISTED = 20;

export interface TakenOver {
  /** Each with its shadow's last figures. */
  nodes: { id: string; count: number; shadow: ShadowFigures }[];
  warnings: string[];
}

interface Inspection {
  node: string;
  count: number;
  target?: string;
  obstacles: string[];
}

function refuse(message: string): never {
  throw new TidemarkError('illegal_action_error', message);
}

function demandShadow({ deployment, spec }: DeploymentRecord, nodes: readonly NodeRecord[]): void {
  if (!spec.shadow) refuse(`deployment "${deployment}" is no shadow: Tidemark scales it already`);
  const unread = nodes.find(({ state }) => state.installedAt === undefined || !state.shadow);
  if (unread) refuse(`node "${unread.node}" is not installed; apply its document again, so that its target is read`);
}

async function inspect(
  { node, spec }: NodeRecord,
  deployment: DeploymentRecord,
  drivers: DriverFactory,
  signal: AbortSignal,
): Promise<Inspection> {
  try {
    const driver = drivers(spec.driver, deployment);
    const obstacles = await (driver.kind === 'count' ? driver.obstacles?.(signal) : undefined)?.catch((error) => [
      `it cannot be told whether something else scales it: ${messageOf(error)}`,
    ]);
    return {
      node,
      ...(await readTarget(driver, signal)),
      obstacles: (obstacles ?? []).map((text) => `${node}: ${text}`),
    };
  } catch (error) {
    return refuse(`the count of ${node} cannot be read, so it is not taken over: ${messageOf(error)}`);
  }
}

/** The live nodes of a tenant, by the digest of their target. A deployment that not all may see is not named. */
function liveTargets(topologies: Iterable<Topology>, tenant: string): Map<string | undefined, string> {
  const live = new Map<string | undefined, string>();
  for (const { deployment, nodes } of topologies) {
    if (deployment.tenant !== tenant || deployment.spec.shadow) continue;
    const isRestricted = deployment.private || deployment.authGroups.length > 0;
    const name = isRestricted ? 'another deployment' : `deployment "${deployment.deployment}"`;
    for (const { state } of nodes) if (state.target && state.installedAt !== undefined) live.set(state.target, name);
  }
  return live;
}

function ownObstacles({ node, spec }: NodeRecord, count: number, rival: string | undefined): string[] {
  const { max } = spec.instances;
  return [
    ...(rival ? [`${node}: ${rival} scales it too; make that a shadow, with "tidemark apply --shadow"`] : []),
    ...(count > max ? [`${node}: its count of ${count} would be cut to its max of ${max} at once`] : []),
  ];
}

async function endShadow(change: DeploymentChange, found: Inspection, by: string, taken: TakenOver): Promise<void> {
  const { node, count, target } = found;
  const record = await change.node(node);
  const { state, events } = adoption(change, record, count, target);
  const shadow = shadowFigures(state) as ShadowFigures;
  await change.saveNode({ ...record, state: { ...state, shadow: undefined } });
  const [own, real] = [shadow.instance_hours, shadow.real_instance_hours].map(formatNumber);
  const message = `${by} took ${node} over at its count of ${count}. The shadow had ${shadow.count}, and ${own} instance-hours to the real ${real}`;
  await change.addEvents(...events, { type: 'taken_over', node, message });
  taken.nodes.push({ id: node, count, shadow });
  const { min } = record.spec.instances;
  if (count < min) taken.warnings.push(`${node}: ${count} is below its min, so it will go to ${min}`);
}

/**
 * Makes a shadow live, with all of its nodes or none. Each goes on from the count that its target has now, and nothing is written.
 * @param force Whether to go on though something else may still scale a target, or `max` would cut one.
 * @param vet Asked inside the transaction, before anything is changed.
 */
export async function takeOver(
  { store, drivers, catalog }: { store: Store; drivers: DriverFactory; catalog: Pick<Catalog, 'all'> },
  { deployment, nodes }: Topology,
  by: string,
  force: boolean,
  vet?: (current: DeploymentRecord) => void,
): Promise<TakenOver> {
  demandShadow(deployment, nodes);
  const signal = AbortSignal.timeout(READ_SECONDS * 1000);
  const findings: Inspection[] = [];
  const live = liveTargets(catalog.all(), deployment.tenant);
  await forEachLimited([...nodes.entries()], PARALLEL_READS, async ([index, node]) => {
    const found = await inspect(node, deployment, drivers, signal);
    found.obstacles.push(...ownObstacles(node, found.count, live.get(found.target)));
    findings[index] = found;
  });
  const obstacles = findings.flatMap((found) => found.obstacles);
  if (obstacles.length > 0 && !force) {
    const more = obstacles.length > MOST_LISTED ? [`and ${obstacles.length - MOST_LISTED} more`] : [];
    const advice = 'Mend that and take over again, or go on now with --force';
    throw new TidemarkError('conflict_error', [...obstacles.slice(0, MOST_LISTED), ...more, advice].join('\n'));
  }

  return store.change(deployment, async (change) => {
    demandShadow(change.deployment, await change.nodes());
    vet?.(change.deployment);
    await demandRest(change);
    if (!sameContent(change.deployment.spec, deployment.spec))
      refuse('the deployment was changed while its targets were read; take over again');
    const { shadow: _, ...spec } = change.deployment.spec;
    await change.saveDeployment({ ...change.deployment, spec });
    const taken: TakenOver = { nodes: [], warnings: [...obstacles] };
    for (const found of findings) await endShadow(change, found, by, taken);
    return taken;
  });
}
