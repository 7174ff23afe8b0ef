import { setImmediate as nextTurn } from 'node:timers/promises';
import type { History } from '../history/history.js';
import { type Loop, repeat } from '../model/clock.js';
import { Background, forEachLimited } from '../model/concurrency.js';
import { messageOf, TidemarkError } from '../model/errors.js';
import type { Explanation } from '../model/explanation.js';
import type { PollOutcome } from '../model/poll-outcome.js';
import type { Topology } from '../model/records.js';
import { type DeploymentRef, deploymentKey, endsSeries, type Sample } from '../model/sample.js';
import { type SampleBatch, SeriesMemo } from '../model/sample-batch.js';
import { pacer, TURN_MS } from '../model/turns.js';
import type { Store } from '../store/store.js';
import type { NodeFigures } from '../telemetry/node-gauges.js';
import type { Runtime } from '../telemetry/runtime.js';
import { briefOf, type NodeBrief } from './brief.js';
import type { Catalog } from './catalog.js';
import { CHART_SECONDS, chartSamples } from './chart-series.js';
import { admitPolicyAction } from './door.js';
import { conditionsOf } from './explain.js';
import { ModelKeeper } from './model-keeper.js';
import type { Tenure, TenureOf } from './ownership.js';
import { admitTrigger } from './triggers.js';
import { type Feed, WatchedDeployment } from './watched-deployment.js';
import type { TickOutput, WatchedNode } from './watched-node.js';
import type { Firing, WatchedPolicy } from './watched-policy.js';

const PARALLEL_REFILLS = 8;
/** Longer than this between two ticks, and samples may have been waiting unread. */
const LONGEST_PAUSE = 5;

/** Evaluates every node at each whole second, and sends what it decides through the door. */
export class Engine {
  private readonly deployments = new Map<string, WatchedDeployment>();
  private readonly feeds = new SeriesMemo<Feed>();
  private readonly background: Background;
  private readonly keeper: ModelKeeper;
  private refills: (() => Promise<void>)[] = [];
  private lastTick: number | undefined;
  private loop: Loop | undefined;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly history: History,
    private readonly tenureOf: TenureOf,
    private readonly runtime: Runtime,
  ) {
    this.background = new Background((error) =>
      runtime.log.warn({ cause: messageOf(error) }, 'the engine could not reach its store or history'),
    );
    this.keeper = new ModelKeeper(store.models, this.background);
    catalog.subscribe((ref, topology) => this.follow(ref, topology));
  }

  start(): void {
    const { clock, log } = this.runtime;
    this.loop = repeat(
      clock,
      () => 1 - (clock.now() % 1),
      () => {
        const ticking = this.tick();
        this.background.add(ticking.catch(() => undefined));
        return ticking;
      },
      (err) => log.error({ err }, 'an evaluation failed'),
    );
  }

  async stop(): Promise<void> {
    await this.loop?.stop();
    await this.settled();
    for (const node of this.nodes()) this.keeper.save(node, this.runtime.clock.now());
    await this.settled();
  }

  /** Resolves once every action, record and refill begun so far has ended. */
  settled(): Promise<void> {
    return this.background.settled();
  }

  ingest(samples: readonly Sample[], arrival: number): void {
    for (const sample of samples) this.add(sample, arrival);
  }

  /** As `ingest`, but it remembers where each series goes. */
  ingestBatch(batch: SampleBatch, arrival: number): void {
    const { feeds } = this;
    const { series, times, values, length } = batch;
    feeds.follow(batch.numbers);
    for (let index = 0; index < length; index++) {
      const number = series[index] as number;
      const feed = feeds.get(number);
      const value = values[index] as number;
      if (typeof feed === 'string' || (!endsSeries(value) && feed?.append(times[index] as number, value, arrival)))
        continue;
      const sample = batch.at(index);
      const watched = this.add(sample, arrival);
      feeds.set(number, watched?.feedOf(sample));
      watched?.fed.add(number);
    }
  }

  notePoll(outcome: PollOutcome): void {
    this.deployments.get(deploymentKey(outcome))?.notePoll(outcome);
  }

  /** Takes up the deployments that this process has come to own, and drops those that it has lost. */
  followTenures(): void {
    for (const topology of this.catalog.all()) {
      const { deployment } = topology;
      if (this.deployments.get(deploymentKey(deployment))?.tenure !== this.tenureOf(deployment))
        this.follow(deployment, topology);
    }
  }

  /** Tells the policies that silence until now may not be the agents'. */
  markDeaf(): void {
    for (const watched of this.deployments.values()) watched.markDeaf(this.runtime.clock.now());
  }

  explain(ref: DeploymentRef): Explanation[] {
    const now = Math.floor(this.runtime.clock.now());
    const watched = this.deployments.get(deploymentKey(ref));
    return watched?.tenure.ready ? watched.explain(now) : [];
  }

  briefs(tenant: string): NodeBrief[] {
    const now = Math.floor(this.runtime.clock.now());
    return [...this.nodes()].filter(({ record }) => record.tenant === tenant).map((node) => briefOf(node, now));
  }

  /** As of the last tick. */
  *figures(): Iterable<NodeFigures> {
    const now = Math.floor(this.runtime.clock.now());
    for (const watched of this.nodes()) {
      const { tenant, deployment, node, state } = watched.record;
      yield {
        tenant,
        deployment,
        node,
        count: state.count,
        conditions: conditionsOf(watched, watched.judgements, now),
      };
    }
  }

  private add(sample: Sample, arrival: number): WatchedDeployment | undefined {
    const watched = this.deployments.get(deploymentKey(sample));
    if (watched?.add(sample, arrival) === false) this.runtime.metrics.dropped.inc({ cause: 'window_full' });
    return watched;
  }

  private *nodes(): Iterable<WatchedNode> {
    for (const { nodes, tenure } of this.deployments.values()) if (tenure.ready) yield* nodes.values();
  }

  private follow(ref: DeploymentRef, topology: Topology | undefined): void {
    const key = deploymentKey(ref);
    const earlier = this.deployments.get(key);
    for (const series of earlier?.fed ?? []) this.feeds.set(series, undefined);
    earlier?.fed.clear();
    this.deployments.delete(key);
    const tenure = this.tenureOf(ref);
    if (!topology || !tenure) return;
    const kept = earlier?.createdAt === topology.deployment.createdAt && earlier.tenure === tenure;
    const watched = kept ? earlier : new WatchedDeployment(topology, tenure);
    const refills = watched.update(topology, this.history, this.runtime.clock);
    if (refills.length > 0 && this.refills.push(...refills) === refills.length) this.background.add(this.refillAll());
    this.deployments.set(key, watched);
  }

  private async refillAll(): Promise<void> {
    // The rest of this catalog load joins the batch first.
    await Promise.resolve();
    const batch = this.refills;
    this.refills = [];
    const pace = pacer();
    await forEachLimited(batch, PARALLEL_REFILLS, (refill) => refill().then(pace));
  }

  private async tick(): Promise<void> {
    const { clock, metrics } = this.runtime;
    const began = clock.now();
    const now = Math.floor(began);
    if (now === this.lastTick) return;
    const gap = now - (this.lastTick ?? now);
    if (gap > 1) metrics.missedTicks.inc(gap - 1);
    if (gap > LONGEST_PAUSE) this.markDeaf();
    if (this.lastTick !== undefined) metrics.tickLag.observe(Math.max(0, began - this.lastTick - 1));
    this.lastTick = now;

    const charting = now % CHART_SECONDS < gap;
    let busy = 0;
    // In slices, between which requests are answered. What a slice decides is acted on at once.
    for (const waiting = [...this.deployments.keys()].reverse(); waiting.length > 0; ) {
      const sliceBegan = performance.now();
      const output: TickOutput = { holds: [], actions: [], events: [] };
      while (waiting.length > 0 && performance.now() - sliceBegan < TURN_MS) {
        const watched = this.deployments.get(waiting.pop() as string);
        if (watched?.tenure.ready) this.evaluate(watched, now, charting, output);
      }
      busy += performance.now() - sliceBegan;
      for (const action of output.actions) this.background.add(this.act(action));
      if (output.holds.length + output.events.length > 0)
        this.background.add(this.store.note(output.holds, output.events));
      if (waiting.length > 0) await nextTurn();
    }
    metrics.tickDuration.observe(busy / 1000);
  }

  private evaluate(
    { nodes, policies, tenure }: WatchedDeployment,
    now: number,
    charting: boolean,
    output: TickOutput,
  ): void {
    for (const node of nodes.values()) {
      node.tick(now, output);
      if (!node.forecasts.isEmpty) this.keeper.attend(node, now);
      if (charting) this.history.append(chartSamples(node, now));
    }
    for (const policy of policies.values()) {
      const firing = policy.tick(now, output.events);
      if (firing) this.background.add(this.fire(policy, firing, tenure));
    }
  }

  private async act({ node, ...action }: TickOutput['actions'][number]): Promise<void> {
    const { seen, decision } = action;
    const { fence } = this.tenureOf(seen) as Tenure;
    const { tenant, deployment, from, to, dryRun, reasons } = decision;
    if (!dryRun) node.acting = true;
    try {
      const execution = await this.store.change(seen, (change) => admitPolicyAction(change, action, fence));
      if (execution) {
        this.runtime.metrics.actions.inc({ direction: to > from ? 'out' : 'in' });
        this.runtime.log.info(
          { tenant, deployment, node: seen.node, from, to, execution: execution.id, reasons },
          'scaling',
        );
      }
      await this.catalog.refresh();
    } catch (error) {
      // It has been deleted since the tick.
      if (!(error instanceof TidemarkError && error.code === 'not_found_error')) throw error;
    } finally {
      if (!dryRun) node.acting = false;
    }
  }

  /** Each trigger has its own transaction, so that one's refusal takes nothing from another. */
  private async fire(policy: WatchedPolicy, firing: Firing, { fence }: Tenure): Promise<void> {
    const { metrics, log, clock } = this.runtime;
    const { ref, rule, triggers } = firing;
    policy.acting = true;
    try {
      let first = true;
      for (const trigger of triggers) {
        try {
          const started = await this.store.change(ref, (change) => admitTrigger(change, firing, trigger, first, fence));
          if (!started) break;
          if (first) policy.fired(firing, clock.now());
          first = false;
          if (rule.dryRun) continue;
          if (started.direction) metrics.actions.inc({ direction: started.direction });
          log.info(
            { ...ref, policy: rule.name, workflow: trigger.workflow, execution: started.id, cause: firing.ask.message },
            'triggering',
          );
        } catch (error) {
          if (!(error instanceof TidemarkError)) throw error;
          const events = policy.refused(firing.ask, `${trigger.workflow} was refused: ${error.message}`, clock.now());
          if (events.length > 0) await this.store.note([], events);
        }
      }
      await this.catalog.refresh();
    } finally {
      policy.acting = false;
    }
  }
}
