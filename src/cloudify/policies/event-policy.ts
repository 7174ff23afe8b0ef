import type { Judge } from '../../policy/events/judge.js';
import type { EventPolicies, EventRule } from '../../policy/events/trigger-policy.js';
import { BoundJudge } from './bound.js';
import { HostFailureJudge } from './host-failure.js';
import { HostMeanJudge } from './host-mean.js';
import { EventReporters } from './reporters.js';
import { afterFiring, restraintOf } from './restraints.js';
import { Selector } from './selector.js';
import { eventOf, resolveSelf } from './self.js';

function judgeFor({ spec }: EventRule): Judge {
  if (spec.type === 'host_failure') return new HostFailureJudge();
  return spec.type === 'scale' ? new HostMeanJudge(spec) : new BoundJudge(spec);
}

export function eventPolicy(rule: EventRule): ReturnType<EventPolicies> {
  const { spec } = rule;
  return {
    judge: judgeFor(rule),
    reasonCode: 'event_policy',
    watchesSilence: spec.type === 'host_failure',
    select: () => new Selector(rule),
    reporters: new EventReporters(rule),
    parametersOf: ({ parameters }, request, deployment) => resolveSelf(parameters, eventOf(request, deployment)),
    restraintOf: (...given) => restraintOf(rule, ...given),
    afterFiring: (...given) => afterFiring(rule, ...given),
  };
}
