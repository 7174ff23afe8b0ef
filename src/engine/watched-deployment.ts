import type { History } from '../history/history.js';
import type { Clock } from '../model/clock.js';
import { formatProblem } from '../model/errors.js';
import type { Explanation } from '../model/explanation.js';
import { scaledBy } from '../model/group-spec.js';
import type { PollOutcome } from '../model/poll-outcome.js';
import type { ReasonText, Topology } from '../model/records.js';
import { endsSeries, type Sample } from '../model/sample.js';
import { suppliersOf, triggerRulesOf } from '../model/trigger-rules.js';
import { watchesSilence } from '../policy/events/judges.js';
import type { NodeWindows } from '../series/node-windows.js';
import { PollHealth } from '../series/poll-health.js';
import type { Series } from '../series/series.js';
import { ownSample } from './chart-series.js';
import { explain } from './explain.js';
import type { Tenure } from './ownership.js';
import { recall, refill } from './refill.js';
import { type View, viewOf } from './view.js';
import { WatchedNode } from './watched-node.js';
import { WatchedPolicy } from './watched-policy.js';

/** Where one series' samples go. */
export type Feed = Series | 'unread';

/** One deployment under evaluation, for as long as one tenure lasts. */
export class WatchedDeployment {
  readonly createdAt: number;
  nodes = new Map<string, WatchedNode>();
  /** Its heal and event policies, each by its whole text, so that an edited one starts afresh. */
  policies = new Map<string, WatchedPolicy>();
  /** By node, the windows that its samples go to. */
  private readers = new Map<string, NodeWindows[]>();
  /** By node, of those that have polls. */
  private polls = new Map<string, PollHealth>();
  private view: View;
  /** The numbers of the series for which it has given a feed since it last changed. */
  readonly fed = new Set<number>();

  constructor(
    topology: Topology,
    readonly tenure: Tenure,
  ) {
    this.createdAt = topology.deployment.createdAt;
    this.view = viewOf(topology);
  }

  /** Keeps all that still applies. Returns the jobs that fill in the rest from history. */
  update(topology: Topology, history: History, clock: Clock): (() => Promise<void>)[] {
    const { deployment } = topology;
    const { nodes, policies } = this;
    const jobs: (() => Promise<void>)[] = [];
    this.view = viewOf(topology);
    this.followPolls(topology, clock);
    this.nodes = new Map();
    this.readers = new Map();
    for (const record of topology.nodes) {
      const node = nodes.get(record.node) ?? new WatchedNode(record, this.view);
      const { count, installedAt } = node.record.state;
      const { lastChange } = record.state;
      if (lastChange && installedAt !== undefined && record.state.count !== count)
        history.append([ownSample(node, 'change', record.state.count - count, lastChange.at)]);
      for (const wanted of node.update(record, this.view, this.polls, clock.now()))
        jobs.push(() => refill(wanted, deployment, history, clock.now()));
      for (const [name, windows] of node.windows.byNode)
        this.readers.set(name, [...(this.readers.get(name) ?? []), windows]);
      this.nodes.set(record.node, node);
    }
    this.policies = new Map();
    for (const rule of triggerRulesOf(deployment.spec.groups, this.view.graph)) {
      const key = JSON.stringify(rule);
      const ref = { tenant: deployment.tenant, deployment: deployment.deployment };
      const policy = policies.get(key) ?? new WatchedPolicy(rule, ref, clock.now());
      policy.update(this.view, this.polls, clock.now());
      if (!policies.has(key) && watchesSilence(rule)) jobs.push(() => recall(policy, deployment, history, clock.now()));
      this.policies.set(key, policy);
    }
    return jobs;
  }

  /** False where the sample is past a window's limit. */
  add(sample: Sample, arrival: number): boolean {
    if (endsSeries(sample.value)) {
      for (const windows of this.readers.get(sample.node) ?? [])
        windows.end(sample.instance, sample.metric, sample.time);
      return true;
    }
    let fits = true;
    for (const windows of this.readers.get(sample.node) ?? [])
      if (!windows.add(sample.instance, sample.metric, sample.time, sample.value, arrival)) fits = false;
    if (this.policies.size > 0) for (const policy of this.policies.values()) policy.take(sample, arrival);
    return fits;
  }

  /** Undefined where its samples go to several places, or to a series that is yet to begin. */
  feedOf({ node, instance, metric }: Sample): Feed | undefined {
    const [windows, another] = this.readers.get(node)?.filter((reader) => reader.reads(metric)) ?? [];
    if (another || this.policies.size > 0) return undefined;
    return windows ? windows.openSeries(instance, metric) : 'unread';
  }

  notePoll(outcome: PollOutcome): void {
    this.polls.get(outcome.node)?.note(outcome);
  }

  markDeaf(now: number): void {
    for (const { windows } of this.nodes.values()) windows.markDeaf(now);
    for (const policy of this.policies.values()) policy.markDeaf(now);
  }

  /** Warnings about the whole deployment go with its first node. */
  explain(now: number): Explanation[] {
    const policies = [...this.policies.values()];
    const explanations = [...this.nodes].map(([name, node]) =>
      explain(node, [...this.holdersScaledBy(name), ...policies.flatMap((policy) => policy.explain(name, now))], now),
    );
    const first = [...this.nodes.keys()].sort()[0];
    explanations
      .find(({ node_id }) => node_id === first)
      ?.warnings.push(
        ...(this.view.deployment.spec.blueprint?.warnings ?? []).map(formatProblem),
        ...policies.flatMap(({ rule, selector }) => selector.faults.map((fault) => `${rule.name}: ${fault}`)),
      );
    return explanations;
  }

  private followPolls({ nodes }: Topology, clock: Clock): void {
    const earlier = this.polls;
    this.polls = new Map();
    for (const { node, spec } of nodes) {
      if (!spec.queries && !spec.scrape && !spec.jmx) continue;
      const health = earlier.get(node) ?? new PollHealth(() => clock.monotonic());
      const started = this.view.graph.instancesOf(node).filter(({ state }) => state === 'started');
      health.follow(
        spec,
        started.map(({ instance }) => instance),
      );
      this.polls.set(node, health);
    }
  }

  private holdersScaledBy(node: string): ReasonText[] {
    const { deployment, graph } = this.view;
    return Object.entries(deployment.spec.groups).flatMap(([name, group]) =>
      scaledBy(group)
        .filter((holder) => holder !== node)
        .filter((holder) =>
          (group.scales === undefined ? [holder] : group.members).some((member) =>
            suppliersOf(graph, member).includes(node),
          ),
        )
        .map((holder) => ({ code: 'scales_holder', message: `group ${name} scales ${holder}, which holds it` })),
    );
  }
}
