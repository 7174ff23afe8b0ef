import type { History } from '../history/history.js';
import { declarationsOf } from '../model/blueprint-spec.js';
import type { Explanation } from '../model/explanation.js';
import { scaledBy } from '../model/group-spec.js';
import type { PollOutcome } from '../model/poll-outcome.js';
import type { DeploymentRecord, ReasonText, Topology } from '../model/records.js';
import { endsSeries, type Sample } from '../model/sample.js';
import { suppliersOf, triggerRulesOf } from '../model/trigger-rules.js';
import { TriggerLoop } from '../policy/trigger-loop.js';
import type { NodeWindows } from '../series/node-windows.js';
import { PollLedger } from '../series/poll-ledger.js';
import type { Series } from '../series/series.js';
import type { Clock } from '../util/clock.js';
import { addTo } from '../util/collections.js';
import { formatProblem } from '../util/errors.js';
import { ownSample } from './chart-series.js';
import { explain } from './explain.js';
import type { Lease } from './ownership.js';
import { recall, recallActivity, refill } from './refill.js';
import { type View, viewOf } from './view.js';
import { WatchedNode } from './watched-node.js';
import { type EventPolicies, logicOf, surroundingsOf, type WatchedPolicy } from './watched-policy.js';

/** Where one series' samples go. */
export type Feed = Series | 'unread';

/** By node, a reason for each group that reads it and scales something else that holds it. */
function* holdersIn({ deployment, graph }: View): Generator<void, Map<string, ReasonText[]>> {
  const holders = new Map<string, ReasonText[]>();
  for (const [name, group] of Object.entries(deployment.spec.groups)) {
    for (const holder of scaledBy(group)) {
      const members = group.scales === undefined ? [holder] : group.members;
      for (const node of new Set(members.flatMap((member) => suppliersOf(graph, member))))
        if (node !== holder)
          addTo(holders, node, { code: 'scales_holder', message: `group ${name} scales ${holder}, which holds it` });
    }
    yield;
  }
  return holders;
}

/** One deployment under evaluation, for as long as one lease lasts. */
export class WatchedDeployment {
  readonly createdAt: number;
  nodes = new Map<string, WatchedNode>();
  /** Its heal and event policies, each by its whole text, so that an edited one starts afresh. */
  policies = new Map<string, WatchedPolicy>();
  /** By node, the windows that its samples go to. */
  private readers = new Map<string, NodeWindows[]>();
  /** By node, how its polls have ended, and which of its samples were refused. */
  private polls = new Map<string, PollLedger>();
  /** By node, the heal and event policies that read it, scale it, or act on something that it holds. */
  private concerning = new Map<string, WatchedPolicy[]>();
  /** By node, the groups that scale something which holds it. */
  private holders = new Map<string, ReasonText[]>();
  private deployment: DeploymentRecord;
  /** The numbers of the series for which it has given a feed since it last changed. */
  readonly fed = new Set<number>();

  constructor(
    topology: Topology,
    readonly lease: Lease,
    private readonly eventPolicies: EventPolicies,
  ) {
    this.createdAt = topology.deployment.createdAt;
    this.deployment = topology.deployment;
  }

  /**
   * Keeps all that still applies. Returns the jobs that fill in the rest from history. It yields after each node and
   * policy, and ticks and samples may come in between: they find the earlier maps until it has ended.
   */
  *update(topology: Topology, history: History, clock: Clock): Generator<void, (() => Promise<void>)[]> {
    const { deployment } = topology;
    const jobs: (() => Promise<void>)[] = [];
    const view = yield* viewOf(topology);
    const polls = yield* this.pollsIn(view, clock);
    const nodes = new Map<string, WatchedNode>();
    const readers = new Map<string, NodeWindows[]>();
    for (const record of topology.nodes) {
      const node = this.nodes.get(record.node) ?? new WatchedNode(record, view);
      const { count, installedAt } = node.record.state;
      const { lastChange } = record.state;
      if (lastChange && installedAt !== undefined && record.state.count !== count)
        history.append([
          ownSample(node, 'change', record.state.count - count, lastChange.at),
          // So that a chart's count steps at the change, and not at its next point.
          ownSample(node, 'instances', record.state.count, lastChange.at),
        ]);
      for (const wanted of node.update(record, view, polls, clock.now()))
        jobs.push(() => refill(wanted, deployment, history, clock.now()));
      if (node.instances.update(record, view, clock.now())) jobs.push(() => recallActivity(node, history, clock.now()));
      for (const [name, windows] of node.windows.byNode) addTo(readers, name, windows);
      nodes.set(record.node, node);
      yield;
    }
    const policies = new Map<string, WatchedPolicy>();
    const concerning = new Map<string, WatchedPolicy[]>();
    for (const rule of triggerRulesOf(deployment.spec.groups, view.graph)) {
      const key = JSON.stringify(rule);
      const ref = { tenant: deployment.tenant, deployment: deployment.deployment };
      const now = clock.now();
      const policy: WatchedPolicy =
        this.policies.get(key) ?? new TriggerLoop(rule, ref, logicOf(rule, this.eventPolicies, now), now);
      const around = surroundingsOf(rule, view, polls);
      policy.follow(around, now);
      if (!this.policies.has(key) && policy.logic.watchesSilence)
        jobs.push(() => recall(policy, deployment, history, clock.now()));
      policies.set(key, policy);
      for (const { node } of around.nodes) addTo(concerning, node, policy);
      yield;
    }
    const holders = yield* holdersIn(view);
    Object.assign(this, { deployment, nodes, readers, polls, policies, concerning, holders });
    return jobs;
  }

  /** False where the sample is past a window's limit. */
  add(sample: Sample, arrival: number): boolean {
    this.nodes.get(sample.node)?.instances.add(sample, arrival);
    if (endsSeries(sample.value)) {
      for (const windows of this.readers.get(sample.node) ?? [])
        windows.end(sample.instance, sample.metric, sample.time);
      return true;
    }
    let fits = true;
    for (const windows of this.readers.get(sample.node) ?? [])
      if (!windows.add(sample.instance, sample.metric, sample.time, sample.value, arrival)) fits = false;
    for (const policy of this.concerning.get(sample.node) ?? []) policy.take(sample, arrival);
    return fits;
  }

  /** Undefined where its samples go to several places, or to a series that is yet to begin. */
  feedOf(sample: Sample): Feed | undefined {
    const { node, instance, metric } = sample;
    if (this.nodes.get(node)?.instances.reads(sample)) return undefined;
    const [windows, another] = this.readers.get(node)?.filter((reader) => reader.reads(metric)) ?? [];
    if (another || this.concerning.has(node)) return undefined;
    return windows ? windows.openSeries(instance, metric) : 'unread';
  }

  notePoll(outcome: PollOutcome): void {
    this.polls.get(outcome.node)?.note(outcome);
  }

  markSamplesMissed(now: number): void {
    for (const { windows, instances } of this.nodes.values()) {
      windows.markSamplesMissed(now);
      instances.markSamplesMissed(now);
    }
    for (const policy of this.policies.values()) policy.markSamplesMissed(now);
  }

  /** One node at a time. Warnings about the whole deployment go with the first by name. */
  *explain(now: () => number): Generator<Explanation> {
    const { deployment, nodes, policies, concerning, holders } = this;
    const [first] = [...nodes.keys()].sort();
    for (const [name, node] of nodes) {
      const time = now();
      const states = (concerning.get(name) ?? []).flatMap((policy) => policy.explain(time));
      const explanation = explain(node, [...(holders.get(name) ?? []), ...states], time);
      if (name === first)
        explanation.warnings.push(
          ...declarationsOf(deployment.spec).warnings.map(formatProblem),
          ...[...policies.values()].flatMap(({ rule, logic: { faults = [] } }) =>
            faults.map((fault) => `${rule.name}: ${fault}`),
          ),
        );
      yield explanation;
    }
  }

  private *pollsIn({ records, graph }: View, clock: Clock): Generator<void, Map<string, PollLedger>> {
    const polls = new Map<string, PollLedger>();
    for (const { node, spec } of records.values()) {
      const ledger = this.polls.get(node) ?? new PollLedger(() => clock.monotonic());
      const started = graph.instancesOf(node).filter(({ state, drain }) => state === 'started' && !drain);
      ledger.follow(
        spec,
        started.map(({ instance }) => instance),
      );
      polls.set(node, ledger);
      yield;
    }
    return polls;
  }
}
