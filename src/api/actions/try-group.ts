import { type GroupSpec, scaledBy } from '../../model/group-spec.js';
import { checkSpecInTurns } from '../../model/spec-checks.js';
import { refuse } from '../../readers/validate.js';
import { badParameter } from '../../util/errors.js';
import { listNames, quote } from '../../util/text.js';
import type { readGroups } from '../body.js';
import type { TrialResource } from '../console-resources.js';
import type { Services } from '../route.js';
import { type TrialRequest, tryOnHistory } from '../try-on-history.js';

/** Checks an edited group as saving it would, and tries it on the node `asked`, or else on the first that it scales. */
export async function tryGroup(
  services: Services,
  name: string,
  { groups, input }: Awaited<ReturnType<typeof readGroups>>,
  asked: string | undefined,
  request: Omit<TrialRequest, 'spec' | 'node'>,
): Promise<TrialResource> {
  const { topology } = request;
  const group = groups[name] as GroupSpec;
  const stored = topology.deployment.spec;
  const spec = { ...stored, groups: { ...stored.groups, [name]: { ...group, dry_run: false } } };
  const { errors, warnings } = await checkSpecInTurns(spec);
  if (errors.length > 0) refuse(input, errors);

  // A group that only heals is tried on its members.
  const nodes = scaledBy(group).length > 0 ? scaledBy(group) : group.members;
  const node = topology.nodes.find((each) => each.node === (asked ?? nodes[0]));
  if (!node || !nodes.includes(node.node))
    badParameter(`the group scales ${listNames(nodes)}, not ${quote(String(asked))}`);
  const outcome = await tryOnHistory(services, { ...request, spec, node });
  return { ...outcome, nodes, warnings: warnings.map(input.place) };
}
