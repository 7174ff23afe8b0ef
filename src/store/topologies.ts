import { type Expression, type SqlBool, sql } from 'kysely';
import type { DeploymentRecord, InstanceRecord, NodeRecord, Topology } from '../model/records.js';
import { deploymentKey } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { mapInTurns } from '../util/slices.js';
import { stringPool, toInstance, toNode } from './rows.js';
import { BATCH_ROWS, type Db, within } from './tables.js';

async function nodesWhere(db: Db, condition: Expression<SqlBool>): Promise<NodeRecord[]> {
  const rows = await db.selectFrom('nodes').selectAll().where(condition).orderBy('node').execute();
  return mapInTurns(rows, toNode);
}

async function instancesWhere(db: Db, condition: Expression<SqlBool>): Promise<InstanceRecord[]> {
  const shared = stringPool();
  const rows = await db.selectFrom('instances').selectAll().where(condition).execute();
  return mapInTurns(rows, (row) => toInstance(row, shared));
}

function byOrdinal(a: InstanceRecord, b: InstanceRecord): number {
  return a.ordinal - b.ordinal || (a.node < b.node ? -1 : 1);
}

/** The deployments, with those of their nodes and instances that meet the condition. */
export async function readTopologies(
  db: Db,
  deployments: readonly DeploymentRecord[],
  condition: Expression<SqlBool>,
): Promise<Topology[]> {
  const found = new Map<string, Topology>(
    deployments.map((deployment) => [deploymentKey(deployment), { deployment, nodes: [], instances: [] }]),
  );
  for (const node of await nodesWhere(db, condition)) found.get(deploymentKey(node))?.nodes.push(node);
  const instances = await instancesWhere(db, condition);
  await mapInTurns(instances, (instance) => found.get(deploymentKey(instance))?.instances.push(instance));
  await mapInTurns([...found.values()], (topology) => topology.instances.sort(byOrdinal));
  return [...found.values()];
}

/** Each of `names` is replaced in its place, dropped if it is not among `fresh`, or else added at the end. */
function patched<Item>(known: Item[], names: string[], fresh: Item[], nameOf: (item: Item) => string): Item[] {
  const outdated = new Set(names);
  const left = new Map(fresh.map((item) => [nameOf(item), item]));
  const items: Item[] = [];
  for (const item of known) {
    const name = nameOf(item);
    const current = outdated.has(name) ? left.get(name) : item;
    if (current) items.push(current);
    if (current !== item) left.delete(name);
  }
  return [...items, ...left.values()];
}

/** Reads only the named rows. Every other record, and a list in which none has changed, stays the same object. */
export async function patchTopology(
  db: Db,
  known: Topology,
  deployment: DeploymentRecord,
  names: { nodes: string[]; instances: string[] },
): Promise<Topology> {
  const named = (column: 'node' | 'instance', all: string[]): Expression<SqlBool>[] =>
    chunked(all, BATCH_ROWS).map((some) => sql`${within(deployment)} and ${sql.ref(column)} in (${sql.join(some)})`);
  const nodes: NodeRecord[] = [];
  const instances: InstanceRecord[] = [];
  for (const condition of named('node', names.nodes)) nodes.push(...(await nodesWhere(db, condition)));
  for (const condition of named('instance', names.instances)) instances.push(...(await instancesWhere(db, condition)));
  return {
    deployment,
    nodes: names.nodes.length === 0 ? known.nodes : patched(known.nodes, names.nodes, nodes, ({ node }) => node),
    instances:
      names.instances.length === 0
        ? known.instances
        : patched(known.instances, names.instances, instances, ({ instance }) => instance).sort(byOrdinal),
  };
}
