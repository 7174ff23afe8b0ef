import type { FleetSize, RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { type NodeShape, NodeWindows } from './node-windows.js';
import type { Changes } from './watched-metric.js';

/** One node's windows that are new or longer. */
export interface Refill {
  node: string;
  warmup: number;
  windows: NodeWindows;
  rules: Rule[];
  metrics: string[];
}

/** The windows that one node's policies read: its own, or those of the nodes that it holds. */
export class MemberWindows {
  readonly byNode = new Map<string, NodeWindows>();
  /** Set where there is just one, as there mostly is. */
  private only: NodeWindows | undefined;
  /** By member. It is needed only where there are several. */
  private suppliers: Map<string, string[]> | undefined;
  /** As `node metric`. A node that has once sent a metric is missed when it falls silent. */
  private senders: Set<string> | undefined;

  constructor(private readonly changes?: Changes) {}

  reshape(shapeOf: (node: string) => NodeShape): void {
    for (const [node, windows] of this.byNode) windows.reshape(shapeOf(node));
  }

  /** @param suppliersOf The nodes whose samples may speak for a member. */
  setRules(
    rules: readonly Rule[],
    suppliersOf: (member: string) => string[],
    shapeOf: (node: string) => NodeShape,
    now: number,
  ): Refill[] {
    const suppliers = new Map(rules.flatMap(({ members }) => members.map((member) => [member, suppliersOf(member)])));
    const needed = new Set([...suppliers.values()].flat());
    this.suppliers = needed.size > 1 ? suppliers : undefined;
    for (const node of this.byNode.keys()) if (!needed.has(node)) this.byNode.delete(node);
    this.only = undefined;
    return [...needed].flatMap((node) => {
      const shape = shapeOf(node);
      const windows = this.byNode.get(node) ?? new NodeWindows(shape, this.changes);
      this.byNode.set(node, windows);
      if (needed.size === 1) this.only = windows;
      const reading = rules.filter(({ members }) => members.some((member) => suppliers.get(member)?.includes(node)));
      const metrics = windows.setRules(reading, now);
      return metrics.length > 0 ? { node, warmup: shape.warmup, windows, rules: reading, metrics } : [];
    });
  }

  markSamplesMissed(now: number): void {
    for (const windows of this.byNode.values()) windows.markSamplesMissed(now);
  }

  /** The instances of all of the rule's members, as one pool. */
  observe(rule: Rule, now: number): RuleObservation {
    if (this.only && rule.members.length === 1) return this.only.observe(rule, now);
    const parts = this.sourcesOf(rule).map((node) => (this.byNode.get(node) as NodeWindows).observe(rule, now));
    if (parts.length === 1) return parts[0] as RuleObservation;
    const flaws = parts.flatMap((part) => part.flaws ?? []);
    return {
      scope: parts.every(({ scope }) => scope === 'node') ? 'node' : 'instance',
      listeningSince: Math.max(...parts.map(({ listeningSince }) => listeningSince)),
      instances: parts.flatMap(({ instances }) => instances),
      flaws: flaws.length > 0 ? flaws : undefined,
    };
  }

  steadyUntil(now: number): number {
    let until = Number.POSITIVE_INFINITY;
    for (const windows of this.byNode.values()) until = Math.min(until, windows.steadyUntil(now));
    return until;
  }

  stoodUntil(time: number): void {
    for (const windows of this.byNode.values()) windows.stoodUntil(time);
  }

  ignoredBy(rule: Rule, now: number): string[] {
    return this.sourcesOf(rule).flatMap((node) => this.byNode.get(node)?.ignoredBy(rule, now) ?? []);
  }

  /** The node's own, or that of the first node that it holds. */
  fleet(node: string): FleetSize | undefined {
    return (this.byNode.get(node) ?? [...this.byNode.values()][0])?.fleet();
  }

  /** That of the slowest node. */
  reportingInterval(metric: string): number | undefined {
    const intervals = [...this.byNode.values()].flatMap((windows) => windows.reportingInterval(metric) ?? []);
    return intervals.length > 0 ? Math.max(...intervals) : undefined;
  }

  /** Of the nodes in a scaling group, only those that send the metric are expected to. */
  private sourcesOf(rule: Rule): string[] {
    if (this.byNode.size === 1) return rule.members;
    const sends = (node: string): boolean => {
      const key = `${node} ${rule.metric}`;
      this.senders ??= new Set();
      if (!this.senders.has(key) && this.byNode.get(node)?.hasSeries(rule)) this.senders.add(key);
      return this.senders.has(key);
    };
    const sources = rule.members.flatMap((member) => {
      const sending = this.suppliers?.get(member)?.filter(sends) ?? [];
      return sending.length > 0 ? sending : member;
    });
    return [...new Set(sources)];
  }
}
