import type { TriggerContext, TriggerPolicy } from '../../policy/trigger-policy.js';
import { BoundJudge } from './bound.js';
import { HostFailureJudge } from './host-failure.js';
import { HostMeanJudge } from './host-mean.js';
import type { EventRequest, EventRule, Judge, JudgeContext } from './judge.js';
import { EventReporters } from './reporters.js';
import { afterFiring, restraintOf } from './restraints.js';
import { Selector } from './selector.js';
import { eventOf, resolveSelf } from './self.js';

export function judgeFor({ spec }: EventRule): Judge {
  if (spec.type === 'host_failure') return new HostFailureJudge();
  return spec.type === 'scale' ? new HostMeanJudge(spec) : new BoundJudge(spec);
}

export function eventPolicy(rule: EventRule, now: number): TriggerPolicy<EventRequest> {
  const judge = judgeFor(rule);
  const selector = new Selector(rule);
  const reporters = new EventReporters(rule);
  const watchesSilence = rule.spec.type === 'host_failure';
  let settledAt = now;
  let held = false;
  /** Load that is measured while an execution runs does not describe the count that it leaves. */
  const isSuspended = (): boolean => held && !watchesSilence;
  const settled = (context: TriggerContext): JudgeContext => ({ ...context, settledAt });
  return {
    reasonCode: 'event_policy',
    watchesSilence,
    faults: selector.faults,
    reads: (series) => selector.serviceOf(series) !== undefined,
    follow(context, nodes, unsettled, time) {
      const wasHeld = held;
      held = nodes.some(({ heldBy }) => heldBy !== undefined);
      const changes = nodes.flatMap(({ state }) => [state.lastChange?.at ?? 0, state.installedAt ?? 0]);
      settledAt = Math.max(settledAt, held || wasHeld ? time : 0, ...changes);
      judge.follow(settled(context), unsettled);
      reporters.follow(settled(context));
    },
    take(sample, member, arrival, context) {
      if (member) reporters.note(member, arrival);
      if (isSuspended()) return;
      const { node: nodeName, metric, time, value } = sample;
      const service = selector.serviceOf(sample) as string;
      judge.take({ nodeName, member, metric, service, time, value, arrival }, settled(context));
    },
    requests(context, time) {
      const requests = judge.requests(settled(context), time);
      return rule.spec.triggers.length > 0 ? requests : [];
    },
    restraintOf: (...given) => restraintOf(rule, ...given),
    triggersOf: (request, deployment) =>
      rule.spec.triggers.map((trigger) => ({
        ...trigger,
        parameters: resolveSelf(trigger.parameters, eventOf(request, deployment)),
      })),
    waitOf: (triggers, context, time) => reporters.waitOf(triggers, settled(context), time),
    answered: (request, time) => judge.answered?.(request, time),
    afterFiring: (...given) => afterFiring(rule, ...given),
    describe: (context, time) =>
      isSuspended()
        ? 'ignores samples until the execution has ended'
        : judge.describe(settled(context), time) + reporters.hint(),
  };
}
