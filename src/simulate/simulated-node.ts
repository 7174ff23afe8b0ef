import { PLACEHOLDER } from '../drivers/list.js';
import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import { setsCount } from '../model/driver-spec.js';
import { type NodeState, withCount } from '../model/node-state.js';
import { chooseForRemoval, freeOrdinals, instanceName } from '../model/records.js';
import type { Rule } from '../model/rule.js';
import { isOnlyDryRun, type RuleSet, ruleSetsOf } from '../model/rule-set.js';
import { queriedMetrics } from '../model/source-spec.js';
import { Forecasts } from '../policy/adaptive/forecasts.js';
import { decide, INITIAL_STATE, type Verdict } from '../policy/decide.js';
import { type NodeShape, NodeWindows } from '../series/node-windows.js';

interface SimulatedInstance {
  instance: string;
  ordinal: number;
  createdAt: number;
  startedAt: number | undefined;
  state: 'starting' | 'started';
}

/** A node judged by the same windows, forecasts and `decide` as a live one. */
export class SimulatedNode {
  readonly windows: NodeWindows;
  readonly rules: Rule[];
  /** By dry-run group, with the live set under undefined. */
  readonly latest = new Map<string | undefined, Verdict>();
  /** The instances that have started. */
  serving: string[] = [];
  private readonly spec: NodeSpec;
  private readonly live: RuleSet;
  private readonly judged: RuleSet[];
  private readonly forecasts = new Forecasts();
  private instances: SimulatedInstance[] = [];
  private state: NodeState;
  /** Set while a scale-out waits for its instances to start, as under every driver that runs them itself. */
  private heldBy: string | undefined;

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
    this.judged = isOnlyDryRun(sets) ? sets.slice(1) : sets;
    this.rules = sets.flatMap((set) => set.rules);
    this.state = { count: this.spec.instances.initial, installedAt: start };
    this.resize(this.state.count, [], start, true);
    this.windows = new NodeWindows(this.shape());
    this.windows.setRules(this.rules, start);
    this.forecasts.setRules(this.rules);
  }

  /** Booting instances included. */
  get count(): number {
    return this.instances.length;
  }

  /** Returns the verdicts that act. A dry run's is returned once, when it first differs from the count. */
  evaluate(now: number): { verdict: Verdict; dryRun: boolean }[] {
    const { windows, forecasts } = this;
    if (this.serving.length < this.count) this.finishBoots(now);
    this.learn(now);
    const acting: { verdict: Verdict; dryRun: boolean }[] = [];
    for (const set of this.judged) {
      const previous = this.latest.get(set.dryRunGroup);
      const rules = set.rules.map((rule) => forecasts.withOutlook(rule, windows.observe(rule, now)));
      const verdict = decide(
        set,
        { node: this.state, heldBy: this.heldBy, rules },
        previous?.state ?? INITIAL_STATE,
        now,
      );
      this.latest.set(set.dryRunGroup, verdict);
      const dryRun = set.dryRunGroup !== undefined;
      if (verdict.to !== verdict.from && !(dryRun && previous?.to === verdict.to)) acting.push({ verdict, dryRun });
    }
    const live = acting.find(({ dryRun }) => !dryRun)?.verdict;
    if (live) this.act(live, now);
    return acting;
  }

  private learn(now: number): void {
    if (this.forecasts.isEmpty) return;
    const fleet = { ordered: this.count, serving: this.serving.length };
    this.forecasts.learn((rule) => this.windows.observe(rule, now), this.state, fleet, now);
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
      ({ state, createdAt }) => state === 'starting' && createdAt + this.boot <= now,
    );
    if (booted.length === 0) return;
    for (const instance of booted) {
      instance.state = 'started';
      instance.startedAt = now;
    }
    this.heldBy = undefined;
    this.state = withCount(this.state, this.count, this.live, now);
    this.windows.reshape(this.shape());
  }

  private resize(count: number, removeFirst: string[], now: number, running: boolean): void {
    if (count < this.count) {
      const leaving = new Set(chooseForRemoval(this.instances, this.count - count, { include_instances: removeFirst }));
      this.instances = this.instances.filter((instance) => !leaving.has(instance));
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
        startedAt: running ? now : undefined,
        state: running ? 'started' : 'starting',
      });
  }

  private shape(): NodeShape {
    this.serving = this.instances.filter(({ state }) => state === 'started').map(({ instance }) => instance);
    const instances = setsCount(this.spec.driver) ? undefined : this.instances;
    const queried = [...queriedMetrics(this.spec).keys()];
    return { name: this.name, warmup: this.spec.warmup, state: this.state, instances, queried };
  }
}
