import { BoundJudge } from '../../cloudify/policies/bound.js';
import { HostFailureJudge } from '../../cloudify/policies/host-failure.js';
import { HostMeanJudge } from '../../cloudify/policies/host-mean.js';
import type { TriggerRule } from '../../model/trigger-rules.js';
import { HealJudge } from './heal.js';
import type { Judge } from './judge.js';

export function judgeFor({ spec }: TriggerRule): Judge {
  switch (spec.type) {
    case 'heal':
      return new HealJudge(spec);
    case 'host_failure':
      return new HostFailureJudge();
    case 'scale':
      return new HostMeanJudge(spec);
    default:
      return new BoundJudge(spec);
  }
}

/** Such a policy judges each instance by its silence, whatever the count, where the others judge load. */
export function watchesSilence({ spec }: TriggerRule): boolean {
  return spec.type === 'heal' || spec.type === 'host_failure';
}
