import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { setsCount } from '../../model/driver-spec.js';
import { instanceName } from '../../model/records.js';
import type { LabelMapping } from '../../model/source-spec.js';
import { parseTemplate, type TemplateSegment } from '../../model/template.js';
import { addTo } from '../../util/collections.js';
import { listNames, matchesWildcards, quote, suggestion } from '../../util/text.js';
import type { LabelledName } from '../formats/reported.js';
import { isBoundLabel, plainValue } from '../formats/series-names.js';
import type { BoundSpellings } from './bound-spellings.js';
import { hostKey, type InstanceNames, LOOPBACK, type Resident, splitPort } from './instance-names.js';
import { type MetricsRead, type MetricUse, metricsRead } from './metrics-read.js';
import { TagClashes } from './tag-clashes.js';

export interface Place {
  deployment: string;
  node: string;
  instance: string | undefined;
}

/** In a deployment with more nodes, a sample that names none says too little about any. */
const MOST_MEANT = 10;

/** Every name by which agents may address one deployment, under one version of its document. */
export class DeploymentNames {
  readonly id: string;
  readonly templates: TemplateSegment[][];
  readonly labels: LabelMapping | undefined;
  readonly read: MetricsRead;
  readonly clashes: TagClashes;
  /** By `hostKey`, the entries of `hosts`, whether or not their instances exist. */
  readonly listedHosts = new Map<string, Resident[]>();
  readonly hostPatterns: { node: string; pieces: string[] }[] = [];
  /** True under a count driver, where whoever reports is an instance. */
  private readonly takesAny = new Map<string, boolean>();

  constructor(
    readonly spec: DeploymentSpec,
    readonly instances: InstanceNames,
    private readonly bounds: BoundSpellings,
  ) {
    this.id = spec.deployment;
    this.templates = spec.templates.map((template) => parseTemplate(template) as TemplateSegment[]);
    this.labels = spec.labels;
    this.read = metricsRead(spec);
    this.clashes = new TagClashes(
      new Set(['deployment', 'node', 'instance', ...Object.values(spec.labels ?? {}), ...spec.metric_tags]),
    );
    for (const [node, { driver, hosts = {} }] of Object.entries(spec.nodes)) {
      this.takesAny.set(node, setsCount(driver));
      if (Array.isArray(hosts))
        for (const host of hosts) this.hostPatterns.push({ node, pieces: hostKey(host).split('*') });
      else
        for (const [host, instance] of Object.entries(hosts))
          addTo(this.listedHosts, hostKey(host), { node, instance });
    }
  }

  hasNode(node: string): boolean {
    return this.takesAny.has(node);
  }

  /** The metric with the tags that join its name, under each spelling of its bound that the document reads. */
  spellingsOf(metric: string, { labels, hasBound }: LabelledName): readonly string[] {
    let name = metric;
    for (const tag of this.spec.metric_tags) {
      const value = labels.get(tag);
      if (value === undefined) continue;
      name += `.${plainValue(tag, value)}`;
      hasBound ||= isBoundLabel(tag);
    }
    return (hasBound && this.bounds.get(name)) || [name];
  }

  /** The metric with its bound as the document spells it. */
  asRead(metric: string): string {
    return this.bounds.get(metric)?.[0] ?? metric;
  }

  /** Where policies differ, those of the node, and of the nodes that hold it, decide. */
  useOf(node: string, metric: string): MetricUse | undefined {
    const reading = this.read.get(metric);
    if (reading?.use !== 'both') return reading?.use;
    const isIn = (members: Set<string>, name: string | undefined): boolean =>
      name !== undefined && (members.has(name) || isIn(members, this.spec.nodes[name]?.parent));
    const [rate, level] = [isIn(reading.readers.rate, node), isIn(reading.readers.level, node)];
    return rate ? (level ? 'both' : 'rate') : level ? 'level' : undefined;
  }

  hasHost(key: string): boolean {
    return this.listedHosts.has(key) || this.instances.hasHost(key);
  }

  /** Where a sample belongs, or a function that says why it belongs nowhere. */
  locate(node: string | undefined, instance: string | undefined): Place | (() => string) {
    const nodeName = node ?? this.nodeOf(instance ?? '') ?? this.atAddress(instance ?? '', undefined)?.node;
    if (nodeName === undefined)
      return () => `no node is given, and "${this.id}" has no instance ${quote(instance ?? '')}`;
    if (!this.hasNode(nodeName))
      return () => `"${this.id}" has no node ${quote(nodeName)}${suggestion(nodeName, this.takesAny.keys())}`;
    if (instance === undefined || this.nodeOf(instance) === nodeName)
      return { deployment: this.id, node: nodeName, instance };
    const aliased = this.atAddress(instance, nodeName);
    if (aliased || this.takesAny.get(nodeName))
      return { deployment: this.id, node: nodeName, instance: aliased?.instance ?? instance };
    return () =>
      `node "${nodeName}" has no instance ${quote(instance)}; it has ${listNames([...this.instances.of(nodeName)]) || 'none'}`;
  }

  /** The instances that run on a host, among those of `node` if one is given. */
  onHost(host: string, node: string | undefined): Place[] {
    const key = hostKey(host);
    const isWanted = (each: { node: string }): boolean => node === undefined || each.node === node;
    const atPort = !this.hasHost(key) && host.includes(':') && this.atAddress(host, node);
    if (atPort) return [{ deployment: this.id, node: atPort.node, instance: atPort.instance }];
    const residents = this.hasHost(key)
      ? this.residentsOf(key).filter(isWanted)
      : this.hostPatterns
          .filter((pattern) => isWanted(pattern) && matchesWildcards(pattern.pieces, key))
          .map((pattern) => ({ node: pattern.node, instance: host }));
    const places = new Map<string, Place>();
    for (const { node: of, instance } of residents)
      if (typeof this.locate(of, instance) !== 'function')
        places.set(`${of} ${instance}`, { deployment: this.id, node: of, instance });
    return [...places.values()];
  }

  /** Under a count driver any host is an instance, unless patterns say which are, or policies read the metric as the node's. */
  takesAnyHost(node: string, metric: string): boolean {
    if (!this.takesAny.get(node) || this.read.get(this.asRead(metric))?.ofNode) return false;
    const { hosts } = this.spec.nodes[node] ?? {};
    return !Array.isArray(hosts) || hosts.length === 0;
  }

  /** Whether a host is named like an instance of the node, or was the address of one, and is none now. */
  isAbsentInstance(host: string, node: string): boolean {
    if (this.onHost(host, node).length > 0) return false;
    const key = hostKey(host);
    // Also as the first label of a domain name, or with a port.
    const [ordinal] = /^\d+(?=$|[_:])/.exec(key.slice(node.length + 1)) ?? [];
    return (
      (ordinal !== undefined && key.startsWith(hostKey(instanceName(node, Number(ordinal))))) ||
      this.instances.hasLeft(node, key) ||
      (this.listedHosts.get(key) ?? []).some((listed) => listed.node === node)
    );
  }

  /** The nodes that an unknown sender may belong to. One that was an instance and has been removed belongs to none. */
  meantBy(node: string | undefined, sender: string): string[] {
    const nodes = node === undefined ? (this.takesAny.size <= MOST_MEANT ? [...this.takesAny.keys()] : []) : [node];
    return nodes.some((each) => !this.hasNode(each) || this.isAbsentInstance(sender, each)) ? [] : nodes;
  }

  /** Undefined too for an instance of a node that the document has dropped. */
  private nodeOf(instance: string): string | undefined {
    const node = this.instances.nodeOf(instance);
    return node !== undefined && this.takesAny.get(node) === false ? node : undefined;
  }

  private residentsOf(key: string): Resident[] {
    return this.instances.on(key).concat(this.listedHosts.get(key) ?? []);
  }

  /** The one instance at a host, or at Prometheus's `host:port`, where the port may be an exporter's beside it. */
  private atAddress(address: string, node: string | undefined): Resident | undefined {
    const { host, port } = splitPort(address);
    const at = (name: string): Resident[] =>
      this.residentsOf(hostKey(name)).filter(
        (each) =>
          (node ?? each.node) === each.node &&
          this.hasNode(each.node) &&
          this.instances.nodeOf(each.instance) === each.node,
      );
    let found = at(host === undefined ? address : `${host}:${port}`);
    if (found.length === 0 && host !== undefined)
      found = at(host).filter(({ instance }) => !(LOOPBACK.test(host) && this.instances.isKnownByPort(instance)));
    return found.every(({ instance }) => instance === found[0]?.instance) ? found[0] : undefined;
  }
}
