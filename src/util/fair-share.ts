import { Heap, type Placed } from './heap.js';

/** Whose work it is. Work of no one deployment counts as one more deployment of its tenant. */
export interface Owner {
  tenant: string;
  deployment?: string | undefined;
}

/** Gives a slot back. Safe to call twice. */
export type Release = () => void;

interface Party {
  name: string;
  /** The slots that it holds. */
  held: number;
  /** Among those that hold equally many, the lowest goes first. */
  turn: number;
}

interface Waiter<T> {
  item: T;
  next: Waiter<T> | undefined;
}

interface Deployment<T> extends Party, Placed {
  first: Waiter<T> | undefined;
  last: Waiter<T> | undefined;
}

interface Tenant<T> extends Party {
  deployments: Map<string, Deployment<T>>;
  /** Those of them that have something waiting. */
  line: Heap<Deployment<T>>;
}

function goesBefore(one: Party, other: Party): boolean {
  return one.held === other.held ? one.turn < other.turn : one.held < other.held;
}

/**
 * Shares a number of slots between tenants, and between each tenant's deployments.
 *
 * A free slot goes to the tenant that holds the fewest, and there to the deployment that holds the fewest. Equals take
 * turns, and one deployment's items keep their order. Work that hangs gives nothing back, so the more a tenant or a
 * deployment holds, the more slots it must leave free for others. Of 500, one deployment can hold 438 and one tenant
 * 469. A tenant that holds nothing may take the last.
 */
export class FairQueue<T> {
  /** The items that have no slot yet. */
  waiting = 0;
  private readonly tenants = new Map<string, Tenant<T>>();
  private readonly keptForTenants: number;
  private readonly keptForDeployments: number;
  private free: number;
  private turns = 0;

  constructor(private readonly slots: number) {
    this.free = slots;
    // One or two slots are too few to leave any idle. A small pool still keeps a few, for more than one newcomer.
    this.keptForTenants = slots < 3 ? 0 : Math.max(1, Math.floor(Math.log2(slots)) - 1, slots >> 4);
    this.keptForDeployments = slots < 4 ? 0 : Math.max(1, slots >> 4);
  }

  add(owner: Owner, item: T): void {
    const [tenant, deployment] = this.partiesOf(owner);
    const waiter = { item, next: undefined };
    if (deployment.last) deployment.last.next = waiter;
    else deployment.first = waiter;
    deployment.last = waiter;
    tenant.line.put(deployment);
    this.waiting++;
  }

  /** Gives a slot to the item whose turn it is. Undefined where none may have one now. */
  next(): { item: T; release: Release } | undefined {
    if (this.waiting === 0 || this.free === 0) return undefined;
    let chosen: Tenant<T> | undefined;
    for (const tenant of this.tenants.values()) {
      const { first } = tenant.line;
      if (first && (!chosen || goesBefore(tenant, chosen)) && this.hasRoom(tenant.held, first.held)) chosen = tenant;
    }
    return chosen && this.serve(chosen, chosen.line.first as Deployment<T>);
  }

  /** The same for one owner's next item, out of turn but within its share. */
  nextOf(owner: Owner): { item: T; release: Release } | undefined {
    const tenant = this.tenants.get(owner.tenant);
    const deployment = tenant?.deployments.get(owner.deployment ?? '');
    if (!tenant || !deployment?.first || !this.hasRoom(tenant.held, deployment.held)) return undefined;
    return this.serve(tenant, deployment);
  }

  /** A slot for work that is refused, and does not wait, where its owner has had its share. */
  tryTake(owner: Owner): Release | undefined {
    const tenant = this.tenants.get(owner.tenant);
    const deployment = tenant?.deployments.get(owner.deployment ?? '');
    return this.hasRoom(tenant?.held ?? 0, deployment?.held ?? 0) ? this.hold(...this.partiesOf(owner)) : undefined;
  }

  /** The item that has waited longest of one owner's. */
  firstOf({ tenant, deployment = '' }: Owner): T | undefined {
    return this.tenants.get(tenant)?.deployments.get(deployment)?.first?.item;
  }

  private serve(tenant: Tenant<T>, deployment: Deployment<T>): { item: T; release: Release } {
    const { item, next } = deployment.first as Waiter<T>;
    deployment.first = next;
    if (!next) deployment.last = undefined;
    this.waiting--;
    return { item, release: this.hold(tenant, deployment) };
  }

  private hasRoom(ofTenant: number, ofDeployment: number): boolean {
    // By the logarithm, a second heavy user already leaves most of what the first one left.
    const part = (kept: number, held: number): number => Math.ceil((kept * Math.log1p(held)) / Math.log1p(this.slots));
    return this.free > part(this.keptForTenants, ofTenant) + part(this.keptForDeployments, ofDeployment);
  }

  private partiesOf({ tenant: tenantName, deployment: name = '' }: Owner): [Tenant<T>, Deployment<T>] {
    let tenant = this.tenants.get(tenantName);
    if (!tenant) {
      const line = new Heap<Deployment<T>>(goesBefore);
      tenant = { name: tenantName, held: 0, turn: ++this.turns, deployments: new Map(), line };
      this.tenants.set(tenantName, tenant);
    }
    let deployment = tenant.deployments.get(name);
    if (!deployment) {
      deployment = { name, held: 0, turn: ++this.turns, place: -1, first: undefined, last: undefined };
      tenant.deployments.set(name, deployment);
    }
    return [tenant, deployment];
  }

  private hold(tenant: Tenant<T>, deployment: Deployment<T>): Release {
    this.count(tenant, deployment, 1);
    let released = false;
    return () => {
      if (!released) this.count(tenant, deployment, -1);
      released = true;
    };
  }

  /** Taking a slot and giving one back both send the owner behind its equals. */
  private count(tenant: Tenant<T>, deployment: Deployment<T>, change: number): void {
    this.free -= change;
    tenant.held += change;
    deployment.held += change;
    tenant.turn = ++this.turns;
    deployment.turn = tenant.turn;
    if (deployment.first) tenant.line.put(deployment);
    else tenant.line.remove(deployment);
    if (!deployment.first && deployment.held === 0) tenant.deployments.delete(deployment.name);
    if (tenant.deployments.size === 0) this.tenants.delete(tenant.name);
  }
}

/** Runs work in the slots of a `FairQueue`. */
export class FairPool {
  private readonly queue: FairQueue<(release: Release) => void>;

  constructor(slots: number) {
    this.queue = new FairQueue(slots);
  }

  /** Calls `work` once its owner may have a slot, and keeps the slot until its promise settles. */
  run<T>(owner: Owner, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve) => {
      this.queue.add(owner, (release) =>
        resolve(
          (async () => work())().finally(() => {
            release();
            this.dispatch();
          }),
        ),
      );
      this.dispatch();
    });
  }

  private dispatch(): void {
    for (let next = this.queue.next(); next; next = this.queue.next()) next.item(next.release);
  }
}
