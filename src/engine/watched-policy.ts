import type { TriggerSpec } from '../model/blueprint-spec.js';
import type { EventRecord, NodeRecord, ReasonText } from '../model/records.js';
import { entityOf } from '../model/rule-set.js';
import type { DeploymentRef, Sample } from '../model/sample.js';
import type { TriggerRule } from '../model/trigger-rules.js';
import { type JudgeContext, senderOf, type TriggerRequest } from '../policy/events/judge.js';
import type { EventPolicies, NodeStates, SeriesSelector, TriggerPolicy } from '../policy/events/trigger-policy.js';
import type { PollLedger } from '../series/poll-ledger.js';
import { logicOf } from './trigger-logic.js';
import { membersOf, type View } from './view.js';

/** A request that no cooldown or pause blocks. It still has to be admitted. */
export interface Firing {
  ref: DeploymentRef;
  rule: TriggerRule;
  logic: TriggerPolicy;
  request: TriggerRequest;
  /** With the event's fields filled in. */
  triggers: TriggerSpec[];
  /** The nodes that it concerns, as the policy saw them. */
  seen: NodeRecord[];
}

/** How soon a refused firing is tried again, while nothing has changed. */
const RETRY_SECONDS = 5;
/** A refusal that has not come up for this long is logged again. */
const FORGET_SECONDS = 900;

function countsOf(nodes: readonly NodeRecord[]): string {
  return nodes.map(({ state }) => state.count).join();
}

/** One heal or event policy under evaluation. */
export class WatchedPolicy {
  /** Set while a firing is being admitted. */
  acting = false;
  readonly selector: SeriesSelector;
  readonly logic: TriggerPolicy;
  private context: JudgeContext;
  /** Its members, what its triggers scale, and all that hold those. */
  private concerned: NodeRecord[] = [];
  private states: NodeStates = new Map();
  private polls: ReadonlyMap<string, PollLedger> = new Map();
  private readonly retryAt = new Map<string, number>();
  /** When each refusal or dry run that has been logged last came up. */
  private readonly logged = new Map<string, number>();
  private lastRefusal: { cause: string; at: number } | undefined;
  /** Set while an execution runs, since load that is measured then does not describe the count that it leaves. */
  private suspended = false;
  /** The latest explanation, kept because each of its nodes shows the same one. */
  private explained: { at: number; reasons: ReasonText[] } | undefined;

  constructor(
    readonly rule: TriggerRule,
    readonly ref: DeploymentRef,
    eventPolicies: EventPolicies,
    now: number,
  ) {
    const logic = logicOf(rule, eventPolicies);
    this.logic = logic;
    this.selector = logic.select();
    this.context = { members: new Map(), settledAt: now, listeningSince: now };
  }

  update(view: View, polls: ReadonlyMap<string, PollLedger>, now: number): void {
    this.polls = polls;
    const { records, graph } = view;
    const named = [...this.rule.members, ...this.rule.triggers.flatMap((trigger) => entityOf(trigger) ?? [])];
    const before = this.concerned;
    this.concerned = [...new Set(named.flatMap((name) => graph.nodeLineage(name)))].flatMap(
      (name) => records.get(name) ?? [],
    );
    this.states = view.states;
    this.suspended = !this.logic.watchesSilence && this.concerned.some(({ heldBy }) => heldBy !== undefined);
    this.explained = undefined;
    const held = [...before, ...this.concerned].some(({ heldBy }) => heldBy !== undefined);
    const changes = this.concerned.flatMap(({ state }) => [state.lastChange?.at ?? 0, state.installedAt ?? 0]);
    const settledAt = Math.max(this.context.settledAt, held ? now : 0, ...changes);
    const unsettled = held || settledAt > this.context.settledAt || countsOf(before) !== countsOf(this.concerned);
    this.context = { ...this.context, members: membersOf(view, this.rule.members), settledAt };
    this.logic.judge.follow(this.context, unsettled);
    this.logic.reporters?.follow(this.context);
    this.retryAt.clear();
    if (unsettled) this.lastRefusal = undefined;
  }

  markSamplesMissed(now: number): void {
    this.context = { ...this.context, listeningSince: now };
  }

  take(sample: Sample, arrival: number): void {
    const service = this.selector.serviceOf(sample);
    if (service === undefined) return;
    this.explained = undefined;
    const { node: nodeName, instance, metric, time, value } = sample;
    const member = this.context.members.get(instance ?? '');
    if (instance === undefined ? this.states.get(nodeName)?.installedAt === undefined : !member) return;
    if (member) {
      if (arrival < Math.floor(member.bornAt)) return;
      this.logic.reporters?.note(member, arrival);
    }
    if (!this.suspended)
      this.logic.judge.take({ nodeName, member, metric, service, time, value, arrival }, this.context);
  }

  /** At most one firing, so that many instances that breach together start one workflow. */
  tick(now: number, events: EventRecord[]): Firing | undefined {
    this.explained = undefined;
    if (this.acting) return undefined;
    let held: [TriggerRequest, string] | undefined;
    for (const request of this.logic.judge.requests(this.context, now)) {
      if (this.rule.triggers.length === 0 || now < (this.retryAt.get(this.subjectOf(request)) ?? 0)) continue;
      const restraint =
        request.withheld ?? this.excuseOf(request) ?? this.logic.restraintOf?.(request, this.states, now);
      if (restraint !== undefined) {
        held ??= [request, restraint];
        continue;
      }
      const triggers = this.rule.triggers.map((trigger) => ({
        ...trigger,
        parameters: this.logic.parametersOf(trigger, request, this.ref.deployment),
      }));
      const wait = this.logic.reporters?.waitOf(triggers, this.context, now);
      if (wait !== undefined) {
        held = [request, wait];
        break;
      }
      const rehearsal = this.rehearsalOf(request);
      if (!this.wasLogged(rehearsal, now))
        return { ref: this.ref, rule: this.rule, logic: this.logic, request, triggers, seen: this.concerned };
      this.logged.set(rehearsal, now);
    }
    if (held) events.push(...this.note(...held, 'info', now));
    return undefined;
  }

  fired({ request }: Firing, now: number): void {
    this.lastRefusal = undefined;
    this.explained = undefined;
    if (this.rule.dryRun) this.logged.set(this.rehearsalOf(request), now);
    else this.logged.clear();
    this.logic.judge.answered?.(request, now);
  }

  /** The events to log. A refusal that has just been logged gives none. */
  refused(request: TriggerRequest, cause: string, now: number): EventRecord[] {
    this.explained = undefined;
    this.retryAt.set(this.subjectOf(request), now + RETRY_SECONDS);
    return this.note(request, cause, 'warning', now);
  }

  /** Its state in a sentence, for a node that it concerns. */
  explain(now: number): ReasonText[] {
    if (this.explained?.at !== now) this.explained = { at: now, reasons: this.describe(now) };
    return this.explained.reasons;
  }

  private describe(now: number): ReasonText[] {
    const { name, dryRun } = this.rule;
    const state = this.suspended
      ? 'ignores samples until the execution has ended'
      : this.logic.judge.describe(this.context, now) + (this.logic.reporters?.hint() ?? '');
    const { cause = '', at = Number.NEGATIVE_INFINITY } = this.lastRefusal ?? {};
    const refusal = now - at <= 2 * RETRY_SECONDS ? `; ${cause}` : '';
    return [{ code: this.logic.reasonCode, message: `${name}${dryRun ? ' (dry run)' : ''}: ${state}${refusal}` }];
  }

  private subjectOf({ signal }: TriggerRequest): string {
    return this.logic.watchesSilence ? senderOf(signal) : '';
  }

  /** A dry run changes nothing, so it would be repeated for ever. It is logged once for each size. */
  private rehearsalOf(request: TriggerRequest): string {
    return `dry run ${this.subjectOf(request)} ${countsOf(this.concerned)}`;
  }

  private wasLogged(signature: string, now: number): boolean {
    return now - (this.logged.get(signature) ?? Number.NEGATIVE_INFINITY) < FORGET_SECONDS;
  }

  /** A silence that comes of a poll's own fault is no reason to rebuild the instance. */
  private excuseOf({ signal: { nodeName, member, metric } }: TriggerRequest): string | undefined {
    if (!this.logic.watchesSilence || member?.phase !== 'up') return undefined;
    const excuse = this.polls.get(nodeName)?.excuseOf(member.instance, metric);
    return excuse && `the silence of ${member.instance} may not be its own: ${excuse}`;
  }

  private note(
    { signal, message, withheld }: TriggerRequest,
    cause: string,
    level: EventRecord['level'],
    now: number,
  ): EventRecord[] {
    if (withheld === undefined) this.lastRefusal = { cause, at: now };
    // Times, counts and instances' names change while the cause stays the same.
    const signature = cause.replace(/[\w.-]+,? ?/g, (word) => (/\d/.test(word) ? '' : word));
    const news = !this.wasLogged(signature, now);
    this.logged.set(signature, now);
    if (!news) return [];
    const about = { ...this.ref, node: signal.nodeName, instance: signal.member?.instance, time: now };
    return [
      { ...about, type: 'policy', level: 'info', message: `${this.rule.name}: ${message}` },
      { ...about, type: 'trigger_failed', level: withheld ? 'warning' : level, message: `${this.rule.name}: ${cause}` },
    ];
  }
}
