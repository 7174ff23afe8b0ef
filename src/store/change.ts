import { InstanceGraph } from '../model/instance-graph.js';
import type {
  DecisionRecord,
  DeploymentRecord,
  EventRecord,
  InstanceRecord,
  NodeRecord,
  Protection,
} from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Visibility } from '../model/visibility.js';
import { chunked } from '../util/concurrency.js';
import { TidemarkError } from '../util/errors.js';
import { mapInTurns } from '../util/slices.js';
import { didYouMean, quote } from '../util/text.js';
import { Authors } from './authors.js';
import { Touched } from './change-log.js';
import { updateDeployment } from './deployment-rows.js';
import { ExecutionChanges } from './execution-changes.js';
import { insertDecisions, insertEvents } from './journal.js';
import { countMembers, type Fence, holdsLease } from './leases.js';
import { maintenanceMode } from './maintenance.js';
import { readInstance, readInstancesOf, readNode, writeInstance, writeNode } from './node-rows.js';
import { fromInstance, fromVisibility, toInstance, toNode } from './rows.js';
import { BATCH_ROWS, type Database, type Db, within } from './tables.js';

export type NewEvent = Omit<EventRecord, keyof DeploymentRef | 'time' | 'level'> & Partial<Pick<EventRecord, 'level'>>;

/** One transaction on one deployment, whose row it has locked. All of it is committed, or none. */
export class DeploymentChange {
  readonly ref: DeploymentRef;
  readonly executions: ExecutionChanges;
  readonly authors: Authors;
  /** Each method that writes a node or an instance notes it here. */
  readonly touched = new Touched();
  private readonly db: Db;

  constructor(
    private readonly database: Database,
    public deployment: DeploymentRecord,
    readonly now: number,
  ) {
    this.ref = { tenant: deployment.tenant, deployment: deployment.deployment };
    this.db = database.db;
    this.executions = new ExecutionChanges(this.db, this.ref, this.touched);
    this.authors = new Authors(this.db);
  }

  /** Whether the lease is still this replica's. If so, it stays so until this transaction ends. */
  async holdsLease(fence: Fence | undefined): Promise<boolean> {
    return fence === undefined || holdsLease(this.db, fence);
  }

  /** Whether no other replica or worker uses the database. If so, none joins until this transaction ends. */
  async isAlone(): Promise<boolean> {
    return this.database.dialect === 'sqlite' || (await countMembers(this.db)) <= 1;
  }

  async inMaintenance(): Promise<boolean> {
    return (await maintenanceMode(this.db)) !== undefined;
  }

  async saveVisibility(visibility: Visibility): Promise<void> {
    this.deployment = { ...this.deployment, ...visibility };
    await this.db.updateTable('deployments').set(fromVisibility(this.deployment)).where(within(this.ref)).execute();
  }

  /** The node, unless it has changed since `seen` was read. */
  async unchangedNode(seen: NodeRecord): Promise<NodeRecord | undefined> {
    const node = await this.node(seen.node);
    return node.version === seen.version && node.state.installedAt === seen.state.installedAt ? node : undefined;
  }

  async saveDeployment(
    changes: Pick<DeploymentRecord, 'spec' | 'attachedGroups' | 'baseDir' | 'labels'>,
  ): Promise<void> {
    // The document's ETag is made of this time, so it must differ even where the clock stands still or steps back.
    const updatedAt = Math.max(this.now, this.deployment.updatedAt + 1e-6);
    this.deployment = { ...this.deployment, ...changes, updatedAt };
    this.touched.everything = true;
    await updateDeployment(this.db, this.deployment);
    // A decision made under the old policies must not pass the door.
    await this.db
      .updateTable('nodes')
      .set((row) => ({ version: row('version', '+', 1) }))
      .where(within(this.ref))
      .execute();
  }

  /** Takes its nodes, instances, executions, events, decisions and tokens with it, so call it in a `longChange`. */
  async deleteDeployment(): Promise<void> {
    this.touched.everything = true;
    await this.db.deleteFrom('deployments').where(within(this.ref)).execute();
  }

  /** All, or the one that is named if it is there. */
  async nodes(only?: string): Promise<NodeRecord[]> {
    if (only !== undefined) return readNode(this.db, this.ref, only);
    const all = this.db.selectFrom('nodes').selectAll().where(within(this.ref)).orderBy('node');
    return mapInTurns(await all.execute(), toNode);
  }

  async node(name: string): Promise<NodeRecord> {
    const [node] = await this.nodes(name);
    if (!node) throw noSuchNode(this.deployment, name);
    return node;
  }

  saveNode(record: Pick<NodeRecord, 'node' | 'spec' | 'state'>): Promise<void> {
    this.touched.nodes.add(record.node);
    return writeNode(this.db, this.ref, record);
  }

  async saveProtections(node: string, protections: readonly Protection[]): Promise<void> {
    this.touched.nodes.add(node);
    await this.db
      .updateTable('nodes')
      .set({ protections: protections.length > 0 ? JSON.stringify(protections) : null })
      .where(within(this.ref))
      .where('node', '=', node)
      .execute();
  }

  async deleteNode(node: string): Promise<void> {
    this.touched.nodes.add(node);
    await this.db.deleteFrom('nodes').where(within(this.ref)).where('node', '=', node).execute();
  }

  /** One node's, or all. */
  async instances(node?: string): Promise<InstanceRecord[]> {
    if (node !== undefined) return readInstancesOf(this.db, this.ref, node);
    const all = this.db.selectFrom('instances').selectAll().where(within(this.ref)).orderBy('ordinal');
    return mapInTurns(await all.execute(), toInstance);
  }

  async instanceCount(): Promise<number> {
    const { count } = await this.db
      .selectFrom('instances')
      .select((row) => row.fn.countAll().as('count'))
      .where(within(this.ref))
      .executeTakeFirstOrThrow();
    return Number(count);
  }

  async graph(): Promise<InstanceGraph> {
    return InstanceGraph.inTurns({ nodes: await this.nodes(), instances: await this.instances() });
  }

  instance(name: string): Promise<InstanceRecord | undefined> {
    return readInstance(this.db, this.ref, name);
  }

  async addInstances(instances: readonly InstanceRecord[]): Promise<void> {
    for (const { instance } of instances) this.touched.instances.add(instance);
    for (const batch of chunked(instances, BATCH_ROWS))
      await this.db.insertInto('instances').values(batch.map(fromInstance)).execute();
  }

  async saveInstance(instance: InstanceRecord): Promise<InstanceRecord> {
    this.touched.instances.add(instance.instance);
    const saved = { ...instance, version: instance.version + 1 };
    await writeInstance(this.db, saved);
    return saved;
  }

  /** Marks it `deleted`, for a later install or heal to build again. Its push tokens end. */
  async retireInstance(name: string): Promise<InstanceRecord> {
    await this.db.deleteFrom('tokens').where(within(this.ref)).where('instance', '=', name).execute();
    return this.saveInstance({
      ...((await this.instance(name)) as InstanceRecord),
      state: 'deleted',
      startedAt: undefined,
      refusal: undefined,
    });
  }

  /** Its push tokens end with it. */
  async deleteInstance(name: string): Promise<void> {
    this.touched.instances.add(name);
    await this.db.deleteFrom('instances').where(within(this.ref)).where('instance', '=', name).execute();
    await this.db.deleteFrom('tokens').where(within(this.ref)).where('instance', '=', name).execute();
  }

  addEvents(...events: NewEvent[]): Promise<void> {
    // In Node 20 an object that begins with a spread is slow to add keys to.
    const { tenant, deployment } = this.ref;
    return insertEvents(
      this.db,
      events.map((event) => ({ tenant, deployment, time: this.now, ...event, level: event.level ?? 'info' })),
    );
  }

  addDecision(decision: Omit<DecisionRecord, keyof DeploymentRef>): Promise<void> {
    const { tenant, deployment } = this.ref;
    return insertDecisions(this.db, [{ tenant, deployment, ...decision }]);
  }
}

export function noSuchNode({ deployment, spec }: DeploymentRecord, node: string): TidemarkError {
  const hint = didYouMean(node, Object.keys(spec.nodes));
  return new TidemarkError('not_found_error', `deployment "${deployment}" has no node ${quote(node)}${hint}`);
}
