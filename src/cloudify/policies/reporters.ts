import type { TriggerSpec } from '../../model/blueprint-spec.js';
import { isPresent, type Member } from '../../policy/trigger-policy.js';
import { Arrivals } from '../../series/arrivals.js';
import { listNames, quote } from '../../util/text.js';
import { EVENT_TTL, type EventRule, type JudgeContext } from './judge.js';
import { patternsOf } from './selector.js';

/** Holds an event policy's scale-in while an instance that should report is silent. */
export class EventReporters {
  private readonly arrivals = new Map<string, { member: Member; arrivals: Arrivals }>();
  /** The member nodes that have sent a matching sample. Each of their instances is then expected to. */
  private readonly senders = new Set<string>();

  constructor(private readonly rule: EventRule) {}

  note(member: Member, arrival: number): void {
    const known = this.arrivals.get(member.instance) ?? { member, arrivals: new Arrivals() };
    this.arrivals.set(member.instance, known);
    known.arrivals.noteArrival(arrival);
    this.senders.add(member.nodeName);
  }

  follow(context: JudgeContext): void {
    for (const [name, { member }] of this.arrivals) if (!isPresent(member, context)) this.arrivals.delete(name);
  }

  waitOf(triggers: readonly TriggerSpec[], { members, settledAt }: JudgeContext, now: number): string | undefined {
    if (!this.scalesIn(triggers)) return undefined;
    const isSilent = ({ instance, nodeName, phase }: Member): boolean => {
      if (phase !== 'up' || !this.senders.has(nodeName)) return false;
      const { arrivals } = this.arrivals.get(instance) ?? {};
      return (
        !arrivals || arrivals.lastArrival < settledAt || now - arrivals.lastArrival > arrivals.staleLimit(EVENT_TTL)
      );
    };
    const silent = [...members.values()].filter(isSilent).map(({ instance }) => instance);
    return silent.length > 0 ? `scale-in waits for samples of ${listNames(silent, 3)}` : undefined;
  }

  /** What to add to the policy's explanation while nobody has reported. */
  hint(): string {
    const patterns = this.senders.size === 0 ? patternsOf(this.rule).map(quote) : [];
    return patterns.length > 0 ? ` (it reads ${patterns.join(' or ')} from ${listNames(this.rule.members)})` : '';
  }

  /** What a custom workflow does is unknown, so a negative `delta` or the policy's direction has to tell. */
  private scalesIn(triggers: readonly TriggerSpec[]): boolean {
    const { spec } = this.rule;
    if (spec.type === 'host_failure') return false;
    return (
      (spec.type === 'scale' && spec.scale_direction === '>') ||
      triggers.some(({ parameters }) => Number(parameters.delta) < 0)
    );
  }
}
