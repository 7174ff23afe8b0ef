import { LIMITS } from '../../model/limits.js';
import type { InstanceRecord, Topology } from '../../model/records.js';
import { groupBy } from '../../util/collections.js';
import { PIECE_ITEMS, type Steps } from '../formats/steps.js';

export interface NamedInstance extends Pick<InstanceRecord, 'node' | 'instance' | 'properties'> {
  /** Set where a count driver's target lists it. It is then known by its short host name too. */
  listed?: boolean;
}

/** Those on record, and those whose addresses a count driver's target gives. */
export function namedInstances({ nodes, instances }: Topology): readonly NamedInstance[] {
  const listed = nodes.flatMap(({ node, state }) =>
    Object.entries(state.addresses ?? {}).map(([instance, properties]) => ({
      node,
      instance,
      properties,
      listed: true,
    })),
  );
  return listed.length > 0 ? [...instances, ...listed] : instances;
}

export interface Resident {
  node: string;
  instance: string;
}

interface Entry extends Resident {
  host?: unknown;
  ip?: unknown;
  port?: unknown;
  listed?: boolean;
}

export const LOOPBACK = /^(?:127\.|localhost$|::1$)/;
const NOBODY: readonly never[] = [];

/** Agents turn a host name's dots into underscores, and DNS ignores case. */
export function hostKey(host: string): string {
  return host.toLowerCase().replaceAll('.', '_');
}

/** Neither is given where the address has no port. */
export function splitPort(address: string): { host: string | undefined; port: string | undefined } {
  const [, bracketed, plain, port] = /^(?:\[(.*)\]|([^:]*)):(\d+)$/.exec(address) ?? [];
  return { host: bracketed ?? plain, port };
}

function addressesOf({ host, ip }: Entry): string[] {
  return [host, ip].filter((address) => typeof address === 'string');
}

/** Less its own name, by which it is found anyway. */
function hostKeysOf(entry: Entry): Set<string> {
  const keys = new Set([hostKey(entry.instance)]);
  if (entry.listed && typeof entry.host === 'string') keys.add(hostKey(entry.host.replace(/\..*/, '')));
  for (const address of addressesOf(entry)) {
    keys.add(hostKey(address));
    if (entry.port === undefined || address === entry.instance) continue;
    keys.add(hostKey(`${address}:${entry.port}`));
    if (LOOPBACK.test(address)) keys.add(`localhost:${entry.port}`);
  }
  keys.delete(entry.instance);
  return keys;
}

/** One deployment's instances by their names and addresses. A change touches only the instances that it concerns. */
export class InstanceNames {
  /** One that has no other name is kept as just its node's, since there may be 100,000. */
  private readonly byName = new Map<string, Entry | string>();
  /** Made when it is asked for. */
  private byNode: Map<string | undefined, string[]> | undefined;
  /** By `hostKey`. One host may run several. */
  private readonly byHost = new Map<string, Entry[]>();
  /** As `node hostKey`: the latest addresses that instances have given up, oldest first. */
  private readonly vacated = new Set<string>();

  /** @param onHost Told of each host that may have got its first instance or lost its last. */
  constructor(private readonly onHost: (key: string) => void) {}

  nodeOf(instance: string): string | undefined {
    const entry = this.byName.get(instance);
    return typeof entry === 'object' ? entry.node : entry;
  }

  of(node: string): Iterable<string> {
    this.byNode ??= groupBy(this.byName.keys(), (instance) => this.nodeOf(instance));
    return this.byNode.get(node) ?? NOBODY;
  }

  on(key: string): readonly Resident[] {
    const node = this.nodeOf(key);
    const others = this.byHost.get(key) ?? NOBODY;
    return node === undefined ? others : [{ node, instance: key }, ...others];
  }

  hasHost(key: string): boolean {
    return this.byName.has(key) || this.byHost.has(key);
  }

  /** Whether it runs on this machine, where only its port tells it from the others. */
  isKnownByPort(instance: string): boolean {
    const entry = this.entryOf(instance);
    return entry?.port !== undefined && addressesOf(entry).some((address) => LOOPBACK.test(address));
  }

  hasLeft(node: string, key: string): boolean {
    return this.vacated.has(`${node} ${key}`);
  }

  /** Returns the nodes whose instances have come, gone or moved. */
  *follow(instances: readonly NamedInstance[]): Steps<Set<string>> {
    const changed = new Set<string>();
    let gone: Entry[] = [];
    let work = 0;
    for (const { node, instance, properties, listed } of instances) {
      if (++work % PIECE_ITEMS === 0) yield;
      const { host, ip, port } = properties;
      const known = this.entryOf(instance);
      if (known?.node === node && known.host === host && known.ip === ip && known.port === port) continue;
      if (known) gone.push(known);
      this.add({ node, instance, host, ip, port, listed });
      changed.add(node);
    }
    if (this.byName.size > instances.length) gone = gone.concat(yield* this.dropAllBut(instances));
    const hosts = new Set<string>();
    for (const entry of gone) {
      if (++work % PIECE_ITEMS === 0) yield;
      for (const key of this.vacate(entry)) hosts.add(key);
      changed.add(entry.node);
    }
    // Once for each host, since thousands may leave one together.
    for (const key of hosts) {
      if (++work % PIECE_ITEMS === 0) yield;
      const staying = this.byHost.get(key)?.filter((entry) => this.byName.get(entry.instance) === entry) ?? [];
      if (staying.length > 0) this.byHost.set(key, staying);
      else if (this.byHost.delete(key)) this.onHost(key);
    }
    this.forgetOldAddresses();
    return changed;
  }

  private entryOf(instance: string): Entry | undefined {
    const entry = this.byName.get(instance);
    return typeof entry === 'string' ? { node: entry, instance } : entry;
  }

  private add(entry: Entry): void {
    const { node, instance, host, ip, port } = entry;
    const keys = hostKeysOf(entry);
    const isPlain = keys.size === 0 && host === undefined && ip === undefined && port === undefined;
    this.byName.set(instance, isPlain ? node : entry);
    this.byNode = undefined;
    if (hostKey(instance) === instance) this.onHost(instance);
    for (const key of keys) {
      if (this.byHost.get(key)?.push(entry)) continue;
      this.byHost.set(key, [entry]);
      this.onHost(key);
    }
  }

  /** Returns those that it has dropped, which their hosts still list. */
  private *dropAllBut(instances: readonly NamedInstance[]): Steps<Entry[]> {
    const present = new Set<string>();
    const dropped: Entry[] = [];
    let work = 0;
    for (const { instance } of instances) {
      if (++work % PIECE_ITEMS === 0) yield;
      present.add(instance);
    }
    for (const instance of this.byName.keys()) {
      if (++work % PIECE_ITEMS === 0) yield;
      if (present.has(instance)) continue;
      dropped.push(this.entryOf(instance) as Entry);
      this.byName.delete(instance);
      this.byNode = undefined;
      if (hostKey(instance) === instance) this.onHost(instance);
    }
    return dropped;
  }

  /** Returns the hosts that still list it. */
  private vacate(entry: Entry): Set<string> {
    const { node, instance } = entry;
    const keys = hostKeysOf(entry);
    for (const key of keys) if (key !== hostKey(instance)) this.vacated.add(`${node} ${key}`);
    return keys;
  }

  private forgetOldAddresses(): void {
    for (const address of this.vacated) {
      if (this.vacated.size <= LIMITS.reportersPerNode) return;
      this.vacated.delete(address);
    }
  }
}
