import { setImmediate as nextTurn } from 'node:timers/promises';
import type { History } from '../history/history.js';
import type { Explanation } from '../model/explanation.js';
import type { PollOutcome } from '../model/poll-outcome.js';
import type { Topology } from '../model/records.js';
import { type DeploymentRef, deploymentKey, type Sample } from '../model/sample.js';
import type { SampleBatch } from '../model/sample-batch.js';
import type { Catalog } from '../store/catalog.js';
import type { Store } from '../store/store.js';
import type { NodeFigures } from '../telemetry/node-gauges.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat } from '../util/clock.js';
import { Background } from '../util/concurrency.js';
import { messageOf } from '../util/errors.js';
import { FairPool } from '../util/fair-share.js';
import { mapInTurns } from '../util/slices.js';
import { TURN_MS } from '../util/turns.js';
import { Actions } from './actions.js';
import { briefOf, type NodeBrief } from './brief.js';
import { CHART_SECONDS, chartSamples } from './chart-series.js';
import { ClockKeeper } from './clock-keeper.js';
import { conditionsOf } from './conditions.js';
import { EvaluationFaults } from './evaluation-faults.js';
import { Feeds } from './feeds.js';
import { ModelKeeper } from './model-keeper.js';
import type { LeaseOf } from './ownership.js';
import { Updates } from './updates.js';
import { WatchedDeployment } from './watched-deployment.js';
import type { TickOutput, WatchedNode } from './watched-node.js';
import type { EventPolicies } from './watched-policy.js';

const PARALLEL_REFILLS = 8;
/** Longer than this between two ticks, and samples may have been waiting unread. */
const LONGEST_PAUSE = 5;

/** Evaluates every node at each whole second, and sends what it decides through the door. */
export class Engine {
  private readonly deployments = new Map<string, WatchedDeployment>();
  private readonly feeds = new Feeds((sample, arrival) => this.add(sample, arrival));
  private readonly background: Background;
  private readonly keeper: ModelKeeper;
  private readonly clockKeeper: ClockKeeper;
  private readonly actions: Actions;
  private readonly faults: EvaluationFaults;
  private readonly refilling = new FairPool(PARALLEL_REFILLS);
  private readonly updates = new Updates<WatchedDeployment>();
  private lastTick: number | undefined;
  private loop: Loop | undefined;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly history: History,
    private readonly leaseOf: LeaseOf,
    readonly eventPolicies: EventPolicies,
    private readonly runtime: Runtime,
  ) {
    this.background = new Background((error) =>
      runtime.log.warn({ cause: messageOf(error) }, 'the engine could not reach its store or history'),
    );
    this.keeper = new ModelKeeper(store.models, this.background, history, catalog);
    this.clockKeeper = new ClockKeeper(store, catalog, runtime);
    this.actions = new Actions(store, catalog, leaseOf, runtime);
    this.faults = new EvaluationFaults(runtime, (event) => this.background.add(store.note([], [event])));
    catalog.onFault = (ref, err) =>
      runtime.log.error({ err, ...ref }, 'a change of a deployment could not be followed');
    catalog.subscribe((ref, topology) => {
      this.followClock();
      this.follow(ref, topology);
      return this.updates.run();
    });
  }

  start(): void {
    const { clock, log } = this.runtime;
    let begun = 0;
    this.loop = repeat(
      clock,
      // A tick that has run into the next second makes that one late, and does not drop it.
      () => (this.second() > begun ? 0 : 1 - (clock.now() % 1)),
      () => {
        begun = this.second();
        const ticking = this.tick();
        this.background.add(ticking.catch(() => undefined));
        return ticking;
      },
      (err) => log.error({ err }, 'an evaluation failed'),
    );
  }

  async stop(): Promise<void> {
    this.keeper.stop();
    await this.loop?.stop();
    await this.settled();
    for (const node of this.nodes()) this.keeper.save(node, this.runtime.clock.now());
    await this.settled();
  }

  /** Resolves once every action, record and refill begun so far has ended. */
  settled(): Promise<void> {
    return this.background.settled();
  }

  ingest(samples: readonly Sample[], stamped: number): void {
    const arrival = this.arrivalOf(stamped);
    for (const sample of samples) this.add(sample, arrival);
  }

  /** As `ingest`, but it remembers where each series goes. */
  ingestBatch(batch: SampleBatch, stamped: number): void {
    this.feeds.take(batch, this.arrivalOf(stamped));
  }

  notePoll(outcome: PollOutcome): void {
    this.deployments.get(deploymentKey(outcome))?.notePoll(outcome);
  }

  /** Takes up the deployments that this process has come to own, and drops those that it has lost. */
  followLeases(): void {
    this.followClock();
    for (const topology of this.catalog.all()) {
      const key = deploymentKey(topology.deployment);
      const watched = this.deployments.get(key) ?? this.updates.subjectOf(key);
      if (watched?.lease !== this.leaseOf(topology.deployment)) this.follow(topology.deployment, topology);
    }
    this.background.add(this.updates.run());
  }

  /** Tells the policies that silence until now may not be the agents'. */
  markSamplesMissed(): void {
    for (const watched of this.deployments.values()) watched.markSamplesMissed(this.runtime.clock.now());
  }

  /** Each is made when it is asked for, so a caller can let the event loop go round between them. */
  *explanations(ref: DeploymentRef): Generator<Explanation> {
    const watched = this.deployments.get(deploymentKey(ref));
    const faults = this.faults.warningsOf(ref);
    for (const explanation of watched?.lease.ready ? watched.explain(() => this.second()) : []) {
      explanation.warnings.push(...faults.splice(0));
      yield explanation;
    }
  }

  async briefs(tenant: string): Promise<NodeBrief[]> {
    const nodes = [...this.nodes()].filter(({ record }) => record.tenant === tenant);
    const briefs = await mapInTurns(nodes, (node) =>
      this.faults.contain(node.record, () => briefOf(node, this.second())),
    );
    return briefs.filter((brief) => brief !== undefined);
  }

  /** As of the last tick. */
  *figures(): Iterable<NodeFigures> {
    const now = this.second();
    for (const watched of this.nodes()) {
      const { tenant, deployment, node, state } = watched.record;
      yield {
        tenant,
        deployment,
        node,
        count: state.count,
        shadow: state.shadow?.count,
        instances: watched.instances.counts(),
        conditions: conditionsOf(watched, watched.judgements, now),
      };
    }
  }

  private second(): number {
    return Math.floor(this.runtime.clock.now());
  }

  /** An arrival that was stamped before a step back, or by another machine, must not keep a window fresh. */
  private arrivalOf(stamped: number): number {
    this.followClock();
    return Math.min(stamped, this.runtime.clock.now());
  }

  private add(sample: Sample, arrival: number): WatchedDeployment | undefined {
    const watched = this.deployments.get(deploymentKey(sample));
    const fits = watched && this.faults.contain(sample, () => watched.add(sample, arrival));
    if (fits === false) this.runtime.metrics.dropped.inc({ cause: 'window_full' });
    return watched;
  }

  private *nodes(): Iterable<WatchedNode> {
    for (const { nodes, lease } of this.deployments.values()) if (lease.ready) yield* nodes.values();
  }

  /** Plans the update, which `updates.run()` then does. */
  private follow(ref: DeploymentRef, topology: Topology | undefined): void {
    const key = deploymentKey(ref);
    const lease = this.leaseOf(ref);
    const earlier = this.deployments.get(key);
    const kept = earlier && earlier.createdAt === topology?.deployment.createdAt && earlier.lease === lease;
    if (!kept) this.drop(key);
    this.clockKeeper.follow(ref, lease && topology);
    const watched = topology && lease && (kept ? earlier : new WatchedDeployment(topology, lease, this.eventPolicies));
    this.updates.set(key, watched && { subject: watched, steps: this.update(watched, topology) });
  }

  private *update(watched: WatchedDeployment, topology: Topology): Generator<void> {
    const { deployment: ref } = topology;
    const steps = watched.update(topology, this.history, this.runtime.clock);
    const next = () => this.faults.contain(ref, () => steps.next());
    let step = next();
    for (; step && !step.done; step = next()) yield;
    this.drop(deploymentKey(ref));
    if (!step) return;
    this.deployments.set(deploymentKey(ref), watched);
    if (this.clockKeeper.isRepeating) return;
    // A scale-in waits for its answer, so that does not wait for a tick.
    for (const node of watched.lease.ready ? watched.nodes.values() : []) this.recordFindings(node);
    for (const refill of step.value) this.background.add(this.refilling.run(ref, () => nextTurn().then(refill)));
  }

  private drop(key: string): void {
    const watched = this.deployments.get(key);
    if (watched) this.feeds.forget(watched);
    this.deployments.delete(key);
  }

  /** After a step of the wall clock, every window and timer starts again, as after a restart. */
  private followClock(): void {
    const topologies = this.clockKeeper.noticeStep();
    if (!topologies) return;
    this.lastTick = undefined;
    for (const node of this.nodes()) this.keeper.save(node, this.runtime.clock.now());
    for (const topology of topologies) {
      this.drop(deploymentKey(topology.deployment));
      this.follow(topology.deployment, topology);
    }
    this.background.add(this.updates.run());
  }

  private async tick(): Promise<void> {
    const { clock, metrics } = this.runtime;
    this.followClock();
    if (this.clockKeeper.hasWork) this.background.add(this.clockKeeper.correct());
    const began = clock.now();
    const now = Math.floor(began);
    if (this.lastTick !== undefined && now <= this.lastTick) return;
    const gap = now - (this.lastTick ?? now);
    if (gap > 1) metrics.missedTicks.inc(gap - 1);
    if (gap > LONGEST_PAUSE) this.markSamplesMissed();
    if (this.lastTick !== undefined) metrics.tickLag.observe(Math.max(0, began - this.lastTick - 1));
    this.lastTick = now;

    const output: TickOutput = { holds: [], actions: [], events: [] };
    const steps = this.evaluate(now, now % CHART_SECONDS < gap, output);
    let busy = 0;
    // In slices, between which requests are answered. What a slice decides is acted on at once.
    for (let done = false; !done; ) {
      const sliceBegan = performance.now();
      while (!done && performance.now() - sliceBegan < TURN_MS) done = steps.next().done === true;
      busy += performance.now() - sliceBegan;
      for (const action of output.actions.splice(0)) this.background.add(this.actions.act(action));
      if (output.holds.length + output.events.length > 0)
        this.background.add(this.store.note(output.holds.splice(0), output.events.splice(0)));
      if (!done) await nextTurn();
    }
    metrics.tickDuration.observe(busy / 1000);
  }

  /** Yields after each policy, and each node that is awake. The deployment may change meanwhile, so each is looked up when its turn comes. */
  private *evaluate(now: number, charting: boolean, output: TickOutput): Generator<void> {
    for (const key of [...this.deployments.keys()]) {
      const current = (): WatchedDeployment | undefined => {
        const watched = this.deployments.get(key);
        return watched?.lease.ready && !this.clockKeeper.holds(key) ? watched : undefined;
      };
      let watched = current();
      const nodes = watched?.nodes;
      for (const planned of nodes?.values() ?? []) {
        const node = watched?.nodes === nodes ? planned : watched?.nodes.get(planned.record.node);
        if (!node || (!charting && node.sleepsThrough(now))) continue;
        yield this.faults.contain(node.record, () => this.evaluateNode(node, now, charting, output));
        watched = current();
      }
      for (const name of current()?.policies.keys() ?? []) {
        watched = current();
        const policy = watched?.policies.get(name);
        if (!watched || !policy) continue;
        const firing = this.faults.contain(policy.ref, () => policy.tick(now, output.events));
        if (firing) this.background.add(this.actions.fire(policy, firing, watched.lease));
        yield;
      }
    }
  }

  private recordFindings(node: WatchedNode): void {
    const findings = node.instances.findings(this.runtime.clock.now());
    const lease = findings && this.leaseOf(node.record);
    if (lease) this.background.add(this.actions.record(node, findings, lease));
  }

  private evaluateNode(node: WatchedNode, now: number, charting: boolean, output: TickOutput): void {
    if (charting) node.refresh();
    node.tick(now, output);
    this.recordFindings(node);
    if (node.evaluation.learners.length > 0) this.keeper.attend(node, now);
    if (charting) this.history.append(chartSamples(node, now));
  }
}
