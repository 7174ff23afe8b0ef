import type { Topology } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { pacer } from '../util/turns.js';
import type { Revision, Store } from './store.js';

const READ_AT_ONCE = 50;
/** Nodes and instances from which a deployment is brought up to date alone, and not read anew with others. */
const LARGE = 100;
/** A deployment that keeps changing rests for this many times as long as its listeners took, so that its install gets on. */
const REST_FACTOR = 5;
const RESTING = 500;
const LONGEST_REST_MS = 10_000;

/** `topology` is undefined once the deployment is gone. Long work returns a promise, and the next listener waits for it. */
type CatalogListener = (ref: DeploymentRef, topology: Topology | undefined) => void | Promise<void>;

/** To the policies, maintenance mode is a pause of everything. The door is what enforces it. */
function pausedBy(by: string, topology: Topology): Topology {
  const override = { by, reason: 'maintenance mode is on' };
  return {
    ...topology,
    nodes: topology.nodes.map((node) => ({
      ...node,
      state: { ...node.state, pause: { out: override, in: override } },
    })),
  };
}

/** Every deployment, in memory, so that samples and ticks never wait for the database. */
export class Catalog {
  private readonly topologies = new Map<string, Topology>();
  /** As the store has them, which differs in maintenance mode. */
  private readonly stored = new Map<string, Topology>();
  private readonly outdated = new Map<string, DeploymentRef>();
  /** By `performance.now()`, for deployments of at least `RESTING` nodes and instances. */
  private readonly restsUntil = new Map<string, number>();
  private wantsAll = false;
  private readonly listeners: CatalogListener[] = [];
  private loading: Promise<void> = Promise.resolve();
  private nextLoad: Promise<void> | undefined;

  /** Told of a listener's exception, which costs no other listener or deployment its update. */
  onFault: (ref: DeploymentRef, error: unknown) => void = () => undefined;

  constructor(private readonly store: Store) {
    store.onChange((ref) => this.markOutdated(ref));
  }

  subscribe(listener: CatalogListener): void {
    this.listeners.push(listener);
  }

  all(): Iterable<Topology> {
    return this.topologies.values();
  }

  get(ref: DeploymentRef): Topology | undefined {
    return this.topologies.get(deploymentKey(ref));
  }

  markOutdated({ tenant, deployment }: DeploymentRef): void {
    this.outdated.set(deploymentKey({ tenant, deployment }), { tenant, deployment });
  }

  /** Resolves once the catalog shows every change that this process has committed so far. */
  refresh(): Promise<void> {
    this.wantsAll ||= this.outdated.size > 0;
    return this.refreshRested();
  }

  /** For a timer. It leaves out a large deployment that was brought up to date a moment ago. */
  refreshRested(): Promise<void> {
    if (this.outdated.size === 0) return this.nextLoad ?? this.loading;
    this.nextLoad ??= this.loading.then(() => {
      this.nextLoad = undefined;
      const load = this.load();
      this.loading = load.catch(() => undefined);
      return load;
    });
    return this.nextLoad;
  }

  /** Also finds what other processes have changed. */
  async reconcile(): Promise<void> {
    const unseen = new Map(this.topologies);
    for (const stored of await this.store.revisions()) {
      unseen.delete(deploymentKey(stored));
      if (!this.has(stored)) this.markOutdated(stored);
    }
    for (const { deployment } of unseen.values()) this.markOutdated(deployment);
    await this.refresh();
  }

  /** What the store would answer, for one small query while they have not changed. Do not alter them. */
  async current(refs: readonly DeploymentRef[]): Promise<Topology[]> {
    const revisions = await this.store.revisionsOf(refs);
    const known = revisions.flatMap((revision) =>
      this.has(revision) ? (this.stored.get(deploymentKey(revision)) as Topology) : [],
    );
    return [...known, ...(await this.read(revisions.filter((revision) => !this.has(revision))))];
  }

  private has(revision: Revision): boolean {
    const known = this.get(revision)?.deployment;
    return known?.revision === revision.revision && known.createdAt === revision.created_at;
  }

  /** A few at a time, since the rows of a whole fleet take more memory than its records do. */
  private async read(refs: readonly DeploymentRef[]): Promise<Topology[]> {
    const found: Topology[] = [];
    const small: DeploymentRef[] = [];
    for (const ref of refs) {
      const known = this.stored.get(deploymentKey(ref));
      if (!known || known.nodes.length + known.instances.length < LARGE) small.push(ref);
      else found.push(...[(await this.store.refreshed(known)) ?? []].flat());
    }
    for (const some of chunked(small, READ_AT_ONCE)) found.push(...(await this.store.topologies(some)));
    return found;
  }

  private async load(): Promise<void> {
    const due = [...this.outdated].filter(
      ([key]) => this.wantsAll || (this.restsUntil.get(key) ?? 0) <= performance.now(),
    );
    const refs = due.map(([, ref]) => ref);
    for (const [key] of due) for (const map of [this.outdated, this.restsUntil]) map.delete(key);
    this.wantsAll = false;
    if (refs.length === 0) return;
    let loaded: Map<string, Topology>;
    let pauser: string | undefined;
    try {
      pauser = (await this.store.maintenance())?.requested_by;
      loaded = new Map((await this.read(refs)).map((topology) => [deploymentKey(topology.deployment), topology]));
    } catch (error) {
      for (const ref of refs) this.markOutdated(ref);
      throw error;
    }
    const pace = pacer();
    for (const ref of refs) {
      const key = deploymentKey(ref);
      const stored = loaded.get(key);
      const topology = stored && pauser !== undefined ? pausedBy(pauser, stored) : stored;
      if (stored && topology) {
        this.stored.set(key, stored);
        this.topologies.set(key, topology);
        this.store.caughtUp(stored.deployment);
      } else for (const map of [this.stored, this.topologies]) map.delete(key);
      const began = performance.now();
      for (const listener of this.listeners) {
        try {
          await listener(ref, topology);
        } catch (error) {
          this.onFault(ref, error);
        }
        await pace();
      }
      const rest = Math.min(LONGEST_REST_MS, REST_FACTOR * (performance.now() - began));
      if (stored && stored.nodes.length + stored.instances.length >= RESTING)
        this.restsUntil.set(key, performance.now() + rest);
    }
  }
}
