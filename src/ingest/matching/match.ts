import type { Addend, LabelledName } from '../formats/reported.js';
import { labelsKey } from '../formats/series-names.js';
import type { Sum } from '../sums/sum.js';
import type { Term } from '../sums/sum-member.js';
import type { DeploymentNames, Place } from './deployment-names.js';
import type { MetricUse } from './metrics-read.js';

/** Where a sample belongs, and how it counts there. */
export interface Match extends Place {
  metric: string;
  /** The host that sent a node's sample, where that is none of its instances. It speaks for the node only if it is alone. */
  stranger?: string;
  /** Given where it is added to the other series of its metric. */
  addend?: Addend;
  /** For an addend: whether a policy reads the sum as a rate. */
  isRate?: boolean;
  gaps?: Term['gaps'];
  /** Its series' number and its sum, once they have been looked up. Remote write gives the same match again and again. */
  series?: number;
  sum?: Sum;
  /** For the relay, to keep the name in the form that it sends to another replica. */
  relayed?: unknown;
  /** The same under the other spellings of its bound, where the document reads several. */
  twins?: Match[];
}

/** Few formats say whether a series is a counter, and some say it wrongly, so the way that policies read it comes first. */
function addendOf(
  { addend, labels }: LabelledName,
  use: MetricUse | undefined,
  isOneOfSeveralCounters: () => boolean,
): Addend | undefined {
  if (!addend) return isOneOfSeveralCounters() ? { key: labelsKey(labels), kind: 'counter' } : undefined;
  if (addend.kind === 'delta' || use === undefined || use === 'both') return addend;
  return { ...addend, kind: use === 'rate' ? 'counter' : 'gauge' };
}

/** Fills in whether and how the sample is added to the other series of its metric. */
export function withAddend(match: Match, name: LabelledName, names: DeploymentNames): Match {
  const use = names.useOf(match.node, match.metric);
  const isRate = use === 'rate' || use === 'both';
  const addend = addendOf(
    name,
    use,
    () => isRate && (match.stranger !== undefined || names.clashes.mayClash(name.labels, match.instance)),
  );
  if (addend) {
    match.addend = addend;
    match.isRate = isRate;
    if (isRate) match.gaps = names.read.get(match.metric)?.silenceIsZero ? 'idle' : 'unknown';
  } else if (use) names.clashes.note(match, match.metric, name.labels);
  return match;
}
