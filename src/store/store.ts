import { type SqlBool, sql } from 'kysely';
import type { DecisionRecord, DeploymentRecord, EventRecord, ExecutionRecord, Topology } from '../model/records.js';
import { ACTIVE_STATUSES } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Visibility } from '../model/visibility.js';
import type { Clock } from '../util/clock.js';
import { chunked } from '../util/concurrency.js';
import { TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { Authors } from './authors.js';
import { withinBatches } from './batches.js';
import { DeploymentChange } from './change.js';
import { ChangeLog } from './change-log.js';
import { Claims } from './claims.js';
import { DeploymentReader, insertDeployment } from './deployment-rows.js';
import { insertNotes, pruneJournal } from './journal.js';
import type { KeyRing } from './key-ring.js';
import { countMembers } from './leases.js';
import { maintenanceMode, setMaintenanceMode } from './maintenance.js';
import { migrate } from './migrations.js';
import { Models } from './models.js';
import { Notices } from './notices.js';
import {
  deleteEvents,
  type ListedRow,
  type ListedTable,
  type Page,
  type PageQuery,
  readPage,
  type Selection,
} from './pages.js';
import { People } from './people.js';
import { type Row, toExecution, toVisibility } from './rows.js';
import { Secrets } from './secrets.js';
import { Snapshots } from './snapshots.js';
import { longTransaction } from './sqlite.js';
import { BATCH_ROWS, consistently, type Database, type Db, within } from './tables.js';
import { Tokens } from './tokens.js';
import { patchTopology, readTopologies } from './topologies.js';

/** Told of each committed change, with the executions that it made ready to run. */
type ChangeListener = (ref: DeploymentRef, ready: readonly string[]) => void;

const REVISION = ['tenant', 'deployment', 'revision', 'created_at'] as const;
/** The creation time tells a deployment from an earlier one of the same name. */
export type Revision = Pick<Row<'deployments'>, (typeof REVISION)[number]>;

export function noSuchDeployment({ deployment }: DeploymentRef): TidemarkError {
  return new TidemarkError('not_found_error', `there is no deployment ${quote(deployment)}`);
}

/** Everything that must outlive the process, on SQLite or PostgreSQL. */
export class Store {
  readonly tokens: Tokens;
  readonly authors: Authors;
  readonly claims: Claims;
  readonly models: Models;
  readonly notices: Notices;
  readonly people: People;
  readonly snapshots: Snapshots;
  /** For what is plugged in, and keeps tables of its own. */
  readonly db: Db;
  private readonly reader = new DeploymentReader();
  private readonly log = new ChangeLog();
  private readonly listeners: ChangeListener[] = [];

  private constructor(
    private readonly database: Database,
    readonly clock: Clock,
  ) {
    this.db = database.db;
    this.tokens = new Tokens(this.db);
    this.authors = new Authors(this.db);
    this.claims = new Claims(this.db);
    this.models = new Models(this.db);
    this.notices = new Notices(this.db);
    this.people = new People(this.db);
    this.snapshots = new Snapshots(database);
  }

  static async open(database: Database, clock: Clock): Promise<Store> {
    try {
      await migrate(database, clock.now());
    } catch (error) {
      await database.db.destroy();
      throw error;
    }
    return new Store(database, clock);
  }

  secrets(ring: KeyRing): Secrets {
    return new Secrets(this.db, ring);
  }

  onChange(listener: ChangeListener): void {
    this.listeners.push(listener);
  }

  /**
   * Runs `body` in a transaction that has the deployment to itself.
   * @param initial Inserted first where there is no such deployment; its revision then reads 1.
   * @param first Runs before that, in the same transaction.
   */
  async change<T>(
    ref: DeploymentRef,
    body: (change: DeploymentChange) => Promise<T>,
    initial?: DeploymentRecord,
    first?: (db: Db) => Promise<void>,
  ): Promise<T> {
    return this.changeIn((work) => this.db.transaction().execute(work), ref, body, initial, first);
  }

  /** The same for a change that may write a million rows, which SQLite does on a thread. */
  longChange<T>(ref: DeploymentRef, body: (change: DeploymentChange) => Promise<T>): Promise<T> {
    return this.changeIn((work) => longTransaction(this.db, work), ref, body);
  }

  private async changeIn<T>(
    transact: <Result>(work: (db: Db) => Promise<Result>) => Promise<Result>,
    ref: DeploymentRef,
    body: (change: DeploymentChange) => Promise<T>,
    initial?: DeploymentRecord,
    first?: (db: Db) => Promise<void>,
  ): Promise<T> {
    let recorded = false;
    const transaction = transact(async (db) => {
      await first?.(db);
      if (initial) await insertDeployment(db, initial);
      const deployment = await this.reader.lock(db, ref);
      if (!deployment) throw noSuchDeployment(ref);
      const opened = new DeploymentChange({ ...this.database, db }, deployment, this.clock.now());
      const value = await body(opened);
      // Before the commit, so that whoever reads this revision finds it in the log.
      this.log.record(deployment, opened.touched);
      recorded = true;
      return [value, opened] as const;
    });
    const [result, change] = await transaction.catch((error: unknown) => {
      if (recorded) this.log.forget(ref);
      throw error;
    });
    for (const listener of this.listeners) listener(change.ref, change.executions.ready);
    return result;
  }

  revisions(): Promise<Revision[]> {
    return this.db.selectFrom('deployments').select(REVISION).execute();
  }

  async revisionsOf(refs: readonly DeploymentRef[]): Promise<Revision[]> {
    const found: Revision[] = [];
    for (const named of withinBatches(refs))
      found.push(...(await this.db.selectFrom('deployments').select(REVISION).where(named).execute()));
    return found;
  }

  /** Those of `refs` that exist, each as of one moment. */
  async topologies(refs: readonly DeploymentRef[], onlyNode?: string): Promise<Topology[]> {
    const found: Topology[] = [];
    for (const named of withinBatches(refs)) {
      const rows = onlyNode === undefined ? named : sql<SqlBool>`${named} and node = ${onlyNode}`;
      const read = async (db: Db): Promise<Topology[]> => readTopologies(db, await this.reader.read(db, named), rows);
      found.push(...(await consistently(this.database, read)));
    }
    return found;
  }

  /** The topology as it is now, or undefined if it is gone. Where it can, it reads only what has changed. */
  refreshed(known: Topology): Promise<Topology | undefined> {
    const condition = within(known.deployment);
    return consistently(this.database, async (db) => {
      const [deployment] = await this.reader.read(db, condition);
      if (!deployment) return undefined;
      const names = this.log.between(known.deployment, deployment);
      if (!names) return (await readTopologies(db, [deployment], condition))[0];
      return patchTopology(db, known, { ...deployment, spec: known.deployment.spec }, names);
    });
  }

  /** Says that `refreshed` will be given nothing older than this. */
  caughtUp(deployment: DeploymentRecord): void {
    this.log.forget(deployment, deployment);
  }

  async topology(ref: DeploymentRef, onlyNode?: string): Promise<Topology> {
    const [topology] = await this.topologies([ref], onlyNode);
    if (!topology) throw noSuchDeployment(ref);
    return topology;
  }

  async execution(tenant: string, id: string): Promise<ExecutionRecord> {
    const row = await this.db
      .selectFrom('executions')
      .selectAll()
      .where('tenant', '=', tenant)
      .where('id', '=', id)
      .executeTakeFirst();
    if (!row) throw new TidemarkError('not_found_error', `there is no execution ${quote(id)}`);
    return toExecution(row);
  }

  /** Those of `ids` that exist. */
  async executions(ids: readonly string[]): Promise<ExecutionRecord[]> {
    const found: ExecutionRecord[] = [];
    for (const batch of chunked(ids, BATCH_ROWS))
      found.push(
        ...(await this.db.selectFrom('executions').selectAll().where('id', 'in', batch).execute()).map(toExecution),
      );
    return found;
  }

  deleteEvents(selection: Selection<'events'>): Promise<number> {
    return deleteEvents(this.database, selection);
  }

  page<Table extends ListedTable>(table: Table, query: PageQuery<Table>): Promise<Page<ListedRow<Table>>> {
    return readPage(this.database, table, query);
  }

  /** Records what changes nothing. Entries of a deployment that has just been deleted are let go. */
  note(decisions: readonly DecisionRecord[], events: readonly EventRecord[]): Promise<void> {
    return insertNotes(this.database, decisions, events);
  }

  async visibility(ref: DeploymentRef): Promise<Visibility | undefined> {
    const row = await this.db
      .selectFrom('deployments')
      .select(['created_by', 'private', 'auth_groups'])
      .where(within(ref))
      .executeTakeFirst();
    return row && toVisibility(row);
  }

  maintenance(): Promise<Row<'maintenance'> | undefined> {
    return maintenanceMode(this.db);
  }

  /** With nobody named, it ends. */
  setMaintenance(by: string | undefined): Promise<void> {
    return this.changeAll(() => setMaintenanceMode(this.db, by, this.clock.now()));
  }

  activeExecutions(): Promise<Row<'executions'>[]> {
    return this.db
      .selectFrom('executions')
      .selectAll()
      .where('status', 'in', ACTIVE_STATUSES)
      .orderBy('sequence')
      .execute();
  }

  restore(file: string, force: boolean, keptUser: string): Promise<void> {
    return this.changeAll(() => this.snapshots.load(file, this.clock.now(), force, keptUser));
  }

  async isAlone(): Promise<boolean> {
    return this.database.dialect === 'sqlite' || (await countMembers(this.db)) <= 1;
  }

  prune(before: number): Promise<void> {
    return pruneJournal(this.db, before);
  }

  /** Names this database, among others that share a Redis. */
  async installation(): Promise<string> {
    return (await this.db.selectFrom('installation').select('id').executeTakeFirstOrThrow()).id;
  }

  async ping(): Promise<void> {
    await this.db.selectFrom('migrations').select('version').execute();
  }

  close(): Promise<void> {
    return this.db.destroy();
  }

  /** Tells the listeners of a change that touched every deployment. */
  private async changeAll(body: () => Promise<void>): Promise<void> {
    const before = await this.revisions();
    await body();
    for (const ref of before) this.log.forget(ref);
    for (const ref of [...before, ...(await this.revisions())])
      for (const listener of this.listeners) listener({ tenant: ref.tenant, deployment: ref.deployment }, []);
  }
}
