import type { TriggerSpec } from '../model/blueprint-spec.js';
import type { EventRecord, ReasonText } from '../model/records.js';
import type { DeploymentRef, Sample } from '../model/sample.js';
import type { TriggerRule } from '../model/trigger-rules.js';
import {
  type ConcernedNode,
  type Member,
  type NodeStates,
  senderOf,
  type TriggerContext,
  type TriggerPolicy,
  type TriggerRequest,
} from './trigger-policy.js';

type Members = ReadonlyMap<string, Member>;

/** What a policy needs to know of its deployment. */
export interface Surroundings<Node> {
  members: Members;
  /** Its members' nodes, what its triggers scale, and all that hold those. */
  nodes: readonly Node[];
  states: NodeStates;
  /** Why an instance's silence may be the fault of its poll. */
  excuseOf?(node: string, instance: string, metric: string): string | undefined;
}

/** A request that no cooldown or pause blocks. It still has to be admitted. */
export interface Firing<Node> {
  request: TriggerRequest;
  triggers: TriggerSpec[];
  /** The nodes that it concerns, as the policy saw them. */
  seen: readonly Node[];
}

/** How soon a refused firing is tried again, while nothing has changed. */
const RETRY_SECONDS = 5;
/** A refusal that has not come up for this long is logged again. */
const FORGET_SECONDS = 900;

function countsOf(nodes: readonly ConcernedNode[]): string {
  return nodes.map(({ state }) => state.count).join();
}

function changesOf(nodes: readonly ConcernedNode[]): string {
  return nodes.map(({ state }) => [state.count, state.lastChange?.at, state.installedAt]).join();
}

function withStarts(members: Members, earlier: Members, now: number): Members {
  const starts = [...members.values()]
    .filter(({ listed }) => listed)
    .map((member): [string, Member] => {
      const known = earlier.get(member.instance);
      return [member.instance, { ...member, startedAt: known?.listed ? known.startedAt : now }];
    });
  return starts.length > 0 ? new Map([...members, ...starts]) : members;
}

/** One policy that starts workflows, from one second to the next. Live and simulated ones both run on it. */
export class TriggerLoop<Node extends ConcernedNode> {
  /** Set while a firing is being admitted. */
  acting = false;
  private context: TriggerContext;
  private around: Surroundings<Node> = { members: new Map(), nodes: [], states: new Map() };
  private readonly retryAt = new Map<string, number>();
  /** When each refusal or dry run that has been logged last came up. */
  private readonly logged = new Map<string, number>();
  private lastRefusal: { cause: string; at: number } | undefined;
  /** The latest explanation, kept because each of its nodes shows the same one. */
  private explained: { at: number; reasons: ReasonText[] } | undefined;

  constructor(
    readonly rule: TriggerRule,
    readonly ref: DeploymentRef,
    readonly logic: TriggerPolicy,
    now: number,
  ) {
    this.context = { members: new Map(), listeningSince: now };
  }

  follow(around: Surroundings<Node>, now: number): void {
    const before = this.around.nodes;
    const { nodes } = around;
    const members = withStarts(around.members, this.context.members, now);
    const held = [...before, ...nodes].some(({ heldBy }) => heldBy !== undefined);
    const unsettled = held || changesOf(before) !== changesOf(nodes);
    this.around = around;
    this.context = { ...this.context, members };
    this.explained = undefined;
    this.logic.follow(this.context, nodes, unsettled, now);
    this.retryAt.clear();
    if (unsettled) this.lastRefusal = undefined;
  }

  markSamplesMissed(now: number): void {
    this.context = { ...this.context, listeningSince: now };
  }

  take(sample: Sample, arrival: number): void {
    if (!this.logic.reads(sample)) return;
    this.explained = undefined;
    const { node, instance } = sample;
    const member = this.context.members.get(instance ?? '');
    if (instance === undefined ? this.around.states.get(node)?.installedAt === undefined : !member) return;
    if (!member || arrival >= Math.floor(member.bornAt)) this.logic.take(sample, member, arrival, this.context);
  }

  /** At most one firing, so that many instances that breach together start one workflow. */
  tick(now: number, events: EventRecord[]): Firing<Node> | undefined {
    this.explained = undefined;
    if (this.acting) return undefined;
    let held: [TriggerRequest, string] | undefined;
    for (const request of this.logic.requests(this.context, now)) {
      if (now < (this.retryAt.get(this.subjectOf(request)) ?? 0)) continue;
      const restraint =
        request.withheld ?? this.excuseOf(request) ?? this.logic.restraintOf?.(request, this.around.states, now);
      if (restraint !== undefined) {
        held ??= [request, restraint];
        continue;
      }
      const triggers = this.logic.triggersOf(request, this.ref.deployment);
      const wait = this.logic.waitOf?.(triggers, this.context, now);
      if (wait !== undefined) {
        held = [request, wait];
        break;
      }
      const rehearsal = this.rehearsalOf(request);
      if (!this.wasLogged(rehearsal, now)) return { request, triggers, seen: this.around.nodes };
      this.logged.set(rehearsal, now);
    }
    if (held) events.push(...this.note(...held, 'info', now));
    return undefined;
  }

  fired(request: TriggerRequest, now: number): void {
    this.lastRefusal = undefined;
    this.explained = undefined;
    if (this.rule.dryRun) this.logged.set(this.rehearsalOf(request), now);
    else this.logged.clear();
    this.logic.answered?.(request, now);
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
    const state = this.logic.describe(this.context, now);
    const { cause = '', at = Number.NEGATIVE_INFINITY } = this.lastRefusal ?? {};
    const refusal = now - at <= 2 * RETRY_SECONDS ? `; ${cause}` : '';
    return [{ code: this.logic.reasonCode, message: `${name}${dryRun ? ' (dry run)' : ''}: ${state}${refusal}` }];
  }

  private subjectOf({ signal }: TriggerRequest): string {
    return this.logic.watchesSilence ? senderOf(signal) : '';
  }

  /** A dry run changes nothing, so it would be repeated for ever. It is logged once for each size. */
  private rehearsalOf(request: TriggerRequest): string {
    return `dry run ${this.subjectOf(request)} ${countsOf(this.around.nodes)}`;
  }

  private wasLogged(signature: string, now: number): boolean {
    return now - (this.logged.get(signature) ?? Number.NEGATIVE_INFINITY) < FORGET_SECONDS;
  }

  /** A silence that comes of a poll's own fault is no reason to rebuild the instance. */
  private excuseOf({ signal: { nodeName, member, metric } }: TriggerRequest): string | undefined {
    if (!this.logic.watchesSilence || member?.phase !== 'up') return undefined;
    const excuse = this.around.excuseOf?.(nodeName, member.instance, metric);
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
