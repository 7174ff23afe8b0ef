import * as z from 'zod';
import { decides, definitionOf, type PolicySpec } from '../policy/list.js';
import type { EventPolicySpec } from './blueprint-spec.js';
import { policySchema, type ScalingPolicySpec } from './policy-spec.js';
import { duration, mapping, name } from './schema-parts.js';

const cooldown = z.union(
  [
    duration.transform((seconds) => ({ after_out: seconds, after_in: seconds })),
    mapping({ after_out: duration.default(60), after_in: duration.default(0) }),
  ],
  { error: 'must be a duration, or a mapping of "after_out" and "after_in"' },
);

/** Stands for a cooldown that the group does not state, until its policies are known. */
const UNSTATED = { after_out: 60, after_in: 0 };

export function defaultCooldown(policies: Record<string, PolicySpec>): typeof UNSTATED {
  const deciding = Object.values(policies).filter((policy) => decides(policy, 'count'));
  const isNeedless = deciding.length > 0 && deciding.every((policy) => definitionOf(policy).followsBursts);
  return isNeedless ? { after_out: 0, after_in: 0 } : { ...UNSTATED };
}

export const groupSchema = mapping({
  members: z.array(name).min(1),
  /** The node or scaling group that holds the members, and whose count their values decide. Default: each member. */
  scales: name.optional(),
  cooldown: cooldown.default(() => UNSTATED),
  dry_run: z.boolean().default(false),
  policies: z
    .record(name, policySchema)
    .refine((policies) => Object.keys(policies).length > 0, 'needs at least one policy'),
}).overwrite((group) =>
  group.cooldown === UNSTATED ? { ...group, cooldown: defaultCooldown(group.policies) } : group,
);

export const groupsFileSchema = mapping({
  groups: z.record(name, groupSchema).refine((groups) => Object.keys(groups).length > 0, 'needs at least one group'),
});

export interface GroupSpec extends z.output<typeof groupSchema> {
  /** Only a blueprint's groups have these. */
  event_policies?: Record<string, EventPolicySpec>;
}
export type Groups = Record<string, GroupSpec>;

export function scalingPoliciesOf({ policies }: GroupSpec): [string, ScalingPolicySpec][] {
  return Object.entries(policies).filter(
    (entry): entry is [string, ScalingPolicySpec] => !decides(entry[1], 'repairs'),
  );
}

/** The nodes whose count the group's policies decide. */
export function scaledBy(group: GroupSpec): string[] {
  if (scalingPoliciesOf(group).length === 0) return [];
  return group.scales === undefined ? group.members : [group.scales];
}
