import { PLACEHOLDER } from '../drivers/list.js';
import { Activity } from '../model/activity.js';
import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import { setsCount } from '../model/driver-spec.js';
import { type NodeState, withCount } from '../model/node-state.js';
import { freeOrdinals, instanceName } from '../model/records.js';
import { type Candidate, candidatesOfTarget, type Kept, rankForRemoval } from '../model/removal.js';
import { type Rule, withInputs } from '../model/rule.js';
import { isOnlyDryRun, type RuleSet, ruleSetsOf } from '../model/rule-set.js';
import { queriedMetrics } from '../model/source-spec.js';
import type { Verdict } from '../policy/decide.js';
import { Evaluation } from '../policy/evaluation.js';
import type { Member } from '../policy/trigger-policy.js';
import { type NodeShape, NodeWindows } from '../series/node-windows.js';

interface SimulatedInstance {
  instance: string;
  ordinal: number;
  createdAt: number;
  startedAt: number | undefined;
  /** When it was ordered, or last built again. */
  orderedAt: number;
  state: 'starting' | 'started';
}

/** A node judged by the same windows and evaluation as a live one. */
export class SimulatedNode {
  readonly windows: NodeWindows;
  readonly rules: Rule[];
  /** By dry-run group, with the live set under undefined. */
  readonly latest: Evaluation['latest'];
  /** The instances that have started. */
  serving: string[] = [];
  private readonly spec: NodeSpec;
  private readonly live: RuleSet;
  private readonly evaluation: Evaluation;
  private instances: SimulatedInstance[] = [];
  state: NodeState;
  /** Counts the changes to its instances. */
  version = 0;
  /** Set while a scale-out or a heal waits for its instances to start, as under every driver that runs them itself. */
  private heldBy: string | undefined;
  private activity: Activity | undefined;

  /** @param boot Seconds from ordering an instance until it serves. With 0, actions finish at once. */
  constructor(
    readonly name: string,
    deployment: DeploymentSpec,
    start: number,
    private readonly boot = 0,
  ) {
    this.spec = deployment.nodes[name] as NodeSpec;
    const sets = ruleSetsOf(name, this.spec, deployment.groups);
    this.live = sets[0];
    this.rules = withInputs(sets.flatMap((set) => set.rules));
    this.state = { count: this.spec.instances.initial, installedAt: start };
    this.resize(this.state.count, [], start, true);
    this.windows = new NodeWindows(this.shape());
    this.windows.setRules(this.rules, start);
    this.evaluation = new Evaluation(this.windows);
    this.evaluation.follow(isOnlyDryRun(sets) ? sets.slice(1) : sets);
    this.latest = this.evaluation.latest;
  }

  /** Booting instances included. */
  get count(): number {
    return this.instances.length;
  }

  /** For a sample of any metric. Where all go to the windows directly, as in a backtest, no instance is ever busy. */
  take(instance: string | undefined, metric: string, time: number, value: number): void {
    this.windows.add(instance, metric, time, value, time);
    const { scale_in } = this.spec;
    this.activity ??= scale_in && new Activity(scale_in.busy, scale_in.stale_after);
    if (instance !== undefined && metric === scale_in?.busy) this.activity?.add(instance, time, value, time);
  }

  /** Returns the verdicts that act. A dry run's is returned once, when it first differs from the count. */
  evaluate(now: number): { verdict: Verdict; dryRun: boolean }[] {
    if (this.serving.length < this.count) this.finishBoots(now);
    this.learn(now);
    const acting: { verdict: Verdict; dryRun: boolean }[] = [];
    const kept = (): Kept => rankForRemoval(this.spec, this.candidates(now, setsCount(this.spec.driver))).kept;
    this.evaluation.advance({ node: this.state, heldBy: this.heldBy, kept }, now, (set, verdict, previous) => {
      const dryRun = set.dryRunGroup !== undefined;
      if (verdict.to !== verdict.from && !(dryRun && previous?.to === verdict.to)) acting.push({ verdict, dryRun });
    });
    const live = acting.find(({ dryRun }) => !dryRun)?.verdict;
    if (live) this.act(live, now);
    return acting;
  }

  /** Its instances, as a policy that repairs them sees them. */
  members(): Member[] {
    return this.instances.map(({ instance, state, createdAt, startedAt, orderedAt }) => {
      const lastHeal = this.state.heals?.[instance];
      return {
        instance,
        nodeName: this.name,
        host: instance,
        phase: state === 'started' ? 'up' : 'coming',
        bornAt: createdAt,
        startedAt: startedAt === undefined ? undefined : Math.max(startedAt, orderedAt),
        warmup: this.spec.warmup,
        held: this.heldBy !== undefined,
        lastHeal: lastHeal && lastHeal.at >= createdAt ? lastHeal : undefined,
      };
    });
  }

  /** Starts an instance's grace again, and leaves its windows as they are. */
  noteRebuilt(name: string, now: number): void {
    for (const each of this.instances) if (each.instance === name) each.orderedAt = now;
    this.version++;
  }

  /** Builds an instance again. It keeps its name, and takes as long to boot as a new one. */
  rebuild(name: string, now: number): void {
    const startedAt = this.boot === 0 ? now : undefined;
    const state = this.boot === 0 ? 'started' : 'starting';
    // The windows tell a new start by comparing it with the object that they have, so that one is left as it is.
    this.instances = this.instances.map((each) =>
      each.instance === name ? { ...each, state, startedAt, orderedAt: now } : each,
    );
    if (this.boot > 0) this.heldBy = 'heal';
    this.windows.reshape(this.shape());
  }

  private learn(now: number): void {
    if (this.evaluation.learners.length > 0)
      this.evaluation.learn(this.state, { ordered: this.count, serving: this.serving.length }, now);
  }

  private act({ from, to, removeFirst }: Verdict, now: number): void {
    const { driver } = this.spec;
    this.resize(to, removeFirst, now, this.boot === 0);
    if (to > from && this.boot > 0 && driver.type !== PLACEHOLDER.type && !setsCount(driver)) this.heldBy = 'scale';
    else this.state = withCount(this.state, to, this.live, now);
    this.windows.reshape(this.shape());
    // The boot is timed from the order, not from the next evaluation.
    this.learn(now);
  }

  private finishBoots(now: number): void {
    const booted = this.instances.filter(
      ({ state, orderedAt }) => state === 'starting' && orderedAt + this.boot <= now,
    );
    if (booted.length === 0) return;
    for (const instance of booted) {
      instance.state = 'started';
      instance.startedAt = now;
    }
    if (this.instances.every(({ state }) => state === 'started')) this.heldBy = undefined;
    this.state = withCount(this.state, this.count, this.live, now);
    this.windows.reshape(this.shape());
  }

  /** @param reporters Whether the instances are those that report. */
  private candidates(now: number, reporters: boolean): Candidate[] {
    const { spec, state, instances } = this;
    const starts = new Map(instances.map(({ instance, startedAt }) => [instance, startedAt]));
    const busy = this.activity?.fresh({ spec, state }, (name) => starts.get(name), now);
    if (busy && reporters) return candidatesOfTarget(state, busy, new Set());
    return instances.map(({ instance, ordinal }) => ({ instance, ordinal, busy: busy ? busy.get(instance) : 0 }));
  }

  private resize(count: number, removeFirst: string[], now: number, running: boolean): void {
    if (count < this.count) {
      const { removable, kept } = rankForRemoval(this.spec, this.candidates(now, false), { lost: removeFirst });
      // Under a count driver, those that report need not bear the names that are made up here.
      const order = [...removable.map(({ instance }) => instance), ...kept.unknown, ...kept.busy];
      const leaving = new Set(order.slice(0, this.count - count));
      this.instances = this.instances.filter(({ instance }) => !leaving.has(instance));
      return;
    }
    for (const ordinal of freeOrdinals(
      this.instances.map((instance) => instance.ordinal),
      count - this.count,
    ))
      this.instances.push({
        instance: instanceName(this.name, ordinal),
        ordinal,
        createdAt: now,
        orderedAt: now,
        startedAt: running ? now : undefined,
        state: running ? 'started' : 'starting',
      });
  }

  private shape(): NodeShape {
    this.version++;
    this.serving = this.instances.filter(({ state }) => state === 'started').map(({ instance }) => instance);
    const instances = setsCount(this.spec.driver) ? undefined : this.instances;
    const queried = [...queriedMetrics(this.spec).keys()];
    return { name: this.name, warmup: this.spec.warmup, state: this.state, instances, queried };
  }
}
