import { LIMITS } from '../../model/limits.js';
import type { InstanceRecord, Topology } from '../../model/records.js';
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
  host: unknown;
  ip: unknown;
  port: unknown;
  listed: boolean | undefined;
  /** The last call of `follow` that listed it. */
  round: number;
}

export const LOOPBACK = /^(?:127\.|localhost$|::1$)/;
const NOBODY: readonly never[] = [];

/** Agents turn a host name's dots into underscores, and DNS ignores case. */
export function hostKey(host: string): string {
  return host.toLowerCase().replaceAll('.', '_');
}

function addressesOf({ host, ip }: Entry): string[] {
  return [host, ip].filter((address) => typeof address === 'string');
}

function hostKeysOf(entry: Entry): Set<string> {
  const keys = new Set([hostKey(entry.instance)]);
  if (entry.listed && typeof entry.host === 'string') keys.add(hostKey(entry.host.replace(/\..*/, '')));
  for (const address of addressesOf(entry)) {
    keys.add(hostKey(address));
    if (entry.port === undefined || address === entry.instance) continue;
    keys.add(hostKey(`${address}:${entry.port}`));
    if (LOOPBACK.test(address)) keys.add(`localhost:${entry.port}`);
  }
  return keys;
}

/** One deployment's instances by their names and addresses. A change touches only the instances that it concerns. */
export class InstanceNames {
  private readonly byName = new Map<string, Entry>();
  private readonly byNode = new Map<string, Set<string>>();
  /** By `hostKey`. One host may run several. */
  private readonly byHost = new Map<string, Entry[]>();
  /** As `node hostKey`: the latest addresses that instances have given up, oldest first. */
  private readonly vacated = new Set<string>();
  private round = 0;

  /** @param onHost Told of each host that gets its first instance or loses its last. */
  constructor(private readonly onHost: (key: string) => void) {}

  nodeOf(instance: string): string | undefined {
    return this.byName.get(instance)?.node;
  }

  of(node: string): Iterable<string> {
    return this.byNode.get(node) ?? NOBODY;
  }

  on(key: string): readonly Resident[] {
    return this.byHost.get(key) ?? NOBODY;
  }

  /** Whether it runs on this machine, where only its port tells it from the others. */
  isKnownByPort(instance: string): boolean {
    const entry = this.byName.get(instance);
    return entry?.port !== undefined && addressesOf(entry).some((address) => LOOPBACK.test(address));
  }

  hasLeft(node: string, key: string): boolean {
    return this.vacated.has(`${node} ${key}`);
  }

  /** Returns the nodes whose instances have come, gone or moved. */
  *follow(instances: readonly NamedInstance[]): Steps<Set<string>> {
    const round = ++this.round;
    const changed = new Set<string>();
    const gone: Entry[] = [];
    let work = 0;
    for (const { node, instance, properties, listed } of instances) {
      if (++work % PIECE_ITEMS === 0) yield;
      const { host, ip, port } = properties;
      const known = this.byName.get(instance);
      if (known?.node === node && known.host === host && known.ip === ip && known.port === port) known.round = round;
      else {
        if (known) gone.push(known);
        this.add({ node, instance, host, ip, port, listed, round });
        changed.add(node);
      }
    }
    if (this.byName.size > instances.length)
      for (const entry of this.byName.values()) if (entry.round !== round) gone.push(entry);
    const hosts = new Set<string>();
    for (const entry of gone) {
      if (++work % PIECE_ITEMS === 0) yield;
      for (const key of this.remove(entry)) hosts.add(key);
      changed.add(entry.node);
    }
    // Once for each host, since thousands may leave one together.
    for (const key of hosts) {
      if (++work % PIECE_ITEMS === 0) yield;
      const staying = this.byHost.get(key)?.filter((entry) => entry.round === round) ?? [];
      if (staying.length > 0) this.byHost.set(key, staying);
      else if (this.byHost.delete(key)) this.onHost(key);
    }
    this.forgetOldAddresses();
    return changed;
  }

  private add(entry: Entry): void {
    this.byName.set(entry.instance, entry);
    this.byNode.set(entry.node, (this.byNode.get(entry.node) ?? new Set<string>()).add(entry.instance));
    for (const key of hostKeysOf(entry)) {
      if (this.byHost.get(key)?.push(entry)) continue;
      this.byHost.set(key, [entry]);
      this.onHost(key);
    }
  }

  /** Returns the hosts that still list it. */
  private remove(entry: Entry): Set<string> {
    const { node, instance } = entry;
    if (this.byName.get(instance) === entry) {
      this.byName.delete(instance);
      const siblings = this.byNode.get(node);
      if (siblings?.delete(instance) && siblings.size === 0) this.byNode.delete(node);
    }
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
