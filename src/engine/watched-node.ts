import { isDeepStrictEqual } from 'node:util';
import type { PolicyAction } from '../control/door.js';
import { setsCount } from '../model/driver-spec.js';
import type { InstanceGraph } from '../model/instance-graph.js';
import { inForce } from '../model/node-state.js';
import type { RuleObservation } from '../model/observation.js';
import type { DecisionRecord, EventRecord, InstanceRecord, NodeRecord } from '../model/records.js';
import type { Rule } from '../model/rule.js';
import { hasPolicies, isOnlyDryRun, type RuleSet, ruleSetsOf } from '../model/rule-set.js';
import { asRecorded, stateToJudge } from '../model/shadow.js';
import { queriedMetrics } from '../model/source-spec.js';
import { suppliersOf } from '../model/trigger-rules.js';
import type { Assessment } from '../policy/assessment.js';
import { isAtRest, isCalm, restedUntil, restsUntil } from '../policy/at-rest.js';
import { lostInstances, type Verdict } from '../policy/decide.js';
import { describeReasons } from '../policy/describe.js';
import { Evaluation, type Situation } from '../policy/evaluation.js';
import { isMetricLost } from '../policy/evidence.js';
import { sameReasons } from '../policy/reason.js';
import { Spread } from '../policy/spread.js';
import { SHORTEST_STALE_LIMIT } from '../series/arrivals.js';
import { MemberWindows, type Refill } from '../series/member-windows.js';
import type { NodeShape } from '../series/node-windows.js';
import type { PollLedger } from '../series/poll-ledger.js';
import type { Changes } from '../series/watched-metric.js';
import { fitted } from '../util/collections.js';
import { formatDuration } from '../util/duration.js';
import { ConditionLog } from './conditions.js';
import { crashLooping } from './incidents.js';
import { InstanceWatch } from './instance-watch.js';
import { isDown, type View } from './view.js';

export interface Judgement {
  rules: RuleSet;
  verdict: Verdict;
}

/** What one tick found worth recording or doing. */
export interface TickOutput {
  /** Changes of reason. */
  holds: DecisionRecord[];
  actions: (PolicyAction & { node: WatchedNode })[];
  events: EventRecord[];
}

const NONE_LOST: ReadonlySet<string> = new Set();

function shapeOf({ node, spec, state }: NodeRecord, graph: InstanceGraph, polls: PollLedger | undefined): NodeShape {
  const present = graph
    .instancesOf(node)
    .filter((instance) => !isDown(instance) && (instance.state !== 'uninitialized' || state.installedAt !== undefined));
  const instances = setsCount(spec.driver) ? undefined : fitted(present);
  return { name: node, warmup: spec.warmup, state, instances, queried: [...queriedMetrics(spec).keys()], polls };
}

/** One node under evaluation: its windows, and what each of its rule sets last concluded. */
export class WatchedNode {
  private readonly changes: Changes = { any: true, calm: false };
  readonly windows = new MemberWindows(this.changes);
  readonly evaluation = new Evaluation(new Spread(this.windows, () => this.record));
  /** The policies whose stored models have not been read yet. */
  readonly unrestored = new Set<string>();
  readonly instances: InstanceWatch;
  /** As of the last tick. */
  judgements: readonly Judgement[] = [];
  /** The instances that are in a crash loop. */
  looping: readonly InstanceRecord[] = [];
  /** Set while an action is on its way through the door. */
  acting = false;
  private sleepsUntil = 0;
  /** Until this time, calm samples do not wake it. */
  private calmUntil = 0;
  /** The last tick that it slept through, or 0 where its memories are up to date. */
  private sleptAt = 0;
  /** The last tick that found `changes` set. */
  private stirredAt = 0;
  private lost = NONE_LOST;
  private readonly conditionLog = new ConditionLog();

  private holderChangedAt: number | undefined;

  constructor(
    public record: NodeRecord,
    private view: View,
  ) {
    this.instances = new InstanceWatch(record, view);
  }

  get rules(): Rule[] {
    return this.evaluation.rules;
  }

  /** As of the last tick. */
  get assessments(): Assessment[] {
    return [...this.evaluation.latest.values()].flatMap(({ state }) => state.assessments);
  }

  /** Keeps every window and timer that still applies. Returns the windows that are worth refilling. */
  update(record: NodeRecord, view: View, polls: ReadonlyMap<string, PollLedger>, now: number): Refill[] {
    this.catchUp();
    // What was needed at a shadow's count must not move the real one, nor the reverse.
    if (record.state.shadow?.since !== this.record.state.shadow?.since) this.evaluation.latest.clear();
    const sameSpecs = record.spec === this.record.spec && view.deployment.spec === this.view.deployment.spec;
    this.record = record;
    this.changes.any = true;
    this.view = view;
    const { graph, records, deployment } = view;
    this.looping = crashLooping(record, graph.instancesOf(record.node));
    const changes = graph
      .nodeLineage(record.node)
      .slice(1)
      .flatMap((holder) => records.get(holder)?.state.lastChange?.at ?? []);
    this.holderChangedAt = changes.length > 0 ? Math.max(...changes) : undefined;
    const shape = (node: string): NodeShape => shapeOf(records.get(node) as NodeRecord, graph, polls.get(node));
    this.windows.reshape(shape);
    // Nobody alters a spec. In a large deployment, each change comes here for every node.
    const [live, dryRun] = this.evaluation.sets;
    if (sameSpecs && live && live.dryRunGroup === undefined && !dryRun) return [];
    const sets = ruleSetsOf(record.node, record.spec, deployment.spec.groups);
    // A pin is the operator's own, so it is restored under a dry run too.
    const offPin = (inForce(record.state.pin, now)?.count ?? record.state.count) !== record.state.count;
    const judged = isOnlyDryRun(sets) && !offPin ? sets.slice(1) : sets;
    if (isDeepStrictEqual(judged, this.evaluation.sets)) return [];
    for (const policy of this.evaluation.follow(judged)) this.unrestored.add(policy);
    return this.windows.setRules(this.rules, (member) => suppliersOf(graph, member), shape, now);
  }

  /** Decides without remembering, so `explain` can ask at any moment. */
  judge(now: number): Judgement[] {
    const { evaluation } = this;
    this.catchUp();
    const situation = this.situationAt(now);
    return evaluation.sets.map((rules) => ({ rules, verdict: evaluation.judge(rules, situation, now) }));
  }

  private situationAt(now: number): Situation {
    const { state, heldBy } = this.record;
    const kept: Situation['kept'] = () => this.instances.kept(now);
    return { node: stateToJudge(state), heldBy, holderChangedAt: this.holderChangedAt, kept };
  }

  /** True where this tick has nothing to do for it. The tick is then over for this node. */
  sleepsThrough(now: number): boolean {
    const { any, calm } = this.changes;
    if (any || now >= this.sleepsUntil || (calm && now >= this.calmUntil)) return false;
    this.sleptAt = now;
    return true;
  }

  /** Has the next tick work out the figures that calm samples have moved. */
  refresh(): void {
    this.calmUntil = 0;
  }

  /** Does at once what each tick that it slept through would have done: note that it was still so. */
  private catchUp(): void {
    const { sleptAt, evaluation } = this;
    if (sleptAt === 0) return;
    this.sleptAt = 0;
    this.windows.stoodUntil(sleptAt);
    for (const [group, verdict] of evaluation.latest) evaluation.latest.set(group, restedUntil(verdict, sleptAt));
  }

  tick(now: number, output: TickOutput): void {
    if (this.sleepsThrough(now)) return;
    this.catchUp();
    const { any, calm } = this.changes;
    const stirred = any || calm;
    this.sleepsUntil = now;
    this.changes.any = this.changes.calm = false;
    if (this.evaluation.learners.length > 0)
      this.evaluation.learn(this.record.state, this.windows.fleet(this.record.node), now);
    const observe = (rule: Rule): RuleObservation => this.windows.observe(rule, now);
    const quiet = !stirred && this.conditionLog.isEmpty;
    if (!quiet || !this.judgements.every(({ verdict }) => isAtRest(verdict, observe))) this.decide(now, output);
    // One that gets samples each second would be woken at once, unless they are calm.
    const isFlooded = stirred && this.stirredAt >= now - 1;
    const staysCalm = !(isFlooded && any) && this.judgements.every(({ verdict }) => isCalm(verdict));
    // Samples that come quicker than before shorten their series' stale limit.
    this.calmUntil = staysCalm ? now + SHORTEST_STALE_LIMIT : 0;
    if (staysCalm || !isFlooded) this.sleepsUntil = this.wakeTime(now);
    if (stirred) this.stirredAt = now;
  }

  /** Until when the verdicts stand, unless something arrives. A shadow's readings have timers of their own. */
  private wakeTime(now: number): number {
    const isBusy = this.evaluation.learners.length > 0 || this.instances.isWatching || !this.conditionLog.isEmpty;
    if (isBusy || this.record.state.shadow) return now;
    let until = Number.POSITIVE_INFINITY;
    for (const { rules, verdict } of this.judgements) until = Math.min(until, restsUntil(verdict, rules.warmup, now));
    return until > now ? Math.min(until, this.windows.steadyUntil(now)) : now;
  }

  private decide(now: number, output: TickOutput): void {
    const judgements = this.evaluation.advance(this.situationAt(now), now, (rules, verdict, before) => {
      const dryRun = rules.dryRunGroup !== undefined;
      const news =
        before?.from !== verdict.from || before.to !== verdict.to || !sameReasons(before.reasons, verdict.reasons);
      if (!dryRun) this.conditionLog.note(this.record, verdict.reasons, now, output.events);
      if (!verdict.acts) {
        // While an execution runs, its events tell the story.
        if (news && hasPolicies(rules) && this.record.heldBy === undefined)
          output.holds.push(asRecorded(this.decisionOf(verdict, dryRun, now), this.record.state.shadow));
      } else if (dryRun ? news : !this.acting) {
        output.actions.push({
          node: this,
          seen: this.record,
          decision: this.decisionOf(verdict, dryRun, now),
          removeFirst: [...new Set(verdict.removeFirst.map((lost) => this.holderOf(lost)))],
        });
      }
      return { rules, verdict };
    });
    this.judgements = judgements;
    if (this.lost.size > 0 || judgements.some(({ verdict }) => verdict.reasons.some(({ code }) => code === 'lost')))
      this.noteLost(now, output);
  }

  /** This node's instance that holds the one named, or is it. */
  private holderOf(name: string): string {
    const { graph } = this.view;
    const lineage = graph.named([name]).flatMap((instance) => graph.lineage(instance));
    return lineage.find(({ node }) => node === this.record.node)?.instance ?? name;
  }

  private noteLost(now: number, output: TickOutput): void {
    const { tenant, deployment, node } = this.record;
    const lost = new Set<string>();
    for (const assessment of this.assessments) {
      const { metric, lostAfter } = assessment.rule;
      if (isMetricLost(assessment)) {
        // No instance's name has a space.
        const key = `metric ${metric}`;
        const message = `${node} has had no value of ${metric} for ${formatDuration(lostAfter)}, so it cannot scale in`;
        if (!this.lost.has(key) && !lost.has(key))
          output.events.push({ tenant, deployment, node, time: now, type: 'metric_lost', level: 'warning', message });
        lost.add(key);
      }
      for (const instance of lostInstances([assessment])) {
        const message = `${instance} is lost: it has had no value of ${metric} for ${formatDuration(lostAfter)}`;
        if (!this.lost.has(instance) && !lost.has(instance))
          output.events.push({
            tenant,
            deployment,
            node,
            instance,
            time: now,
            type: 'instance_lost',
            level: 'warning',
            message,
          });
        lost.add(instance);
      }
    }
    this.lost = lost;
  }

  private decisionOf({ from, to, reasons, state }: Verdict, dryRun: boolean, time: number): DecisionRecord {
    const { tenant, deployment, node } = this.record;
    const values = Object.fromEntries(state.assessments.map(({ rule, value }) => [rule.name, value ?? null]));
    return {
      tenant,
      deployment,
      node,
      time,
      from,
      to,
      dryRun,
      by: 'policy',
      reasons: describeReasons(reasons, time),
      values,
    };
  }
}
