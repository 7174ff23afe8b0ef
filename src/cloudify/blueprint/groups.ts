import * as z from 'zod';
import type { EventPolicySpec } from '../../model/blueprint-spec.js';
import { type GroupSpec, type Groups, groupSchema } from '../../model/group-spec.js';
import type { KeyPath } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { own } from '../../util/text.js';
import { awaitsInput } from './calls.js';
import type { GroupDefinition } from './dsl.js';
import { buildEventPolicy, type PolicyDefinition } from './event-policies.js';
import { placeAll } from './properties.js';
import { checked, type Stage } from './stage.js';

const PREFIX = 'tidemark.policies.';
const fields = groupSchema.shape;
const settingsSchema = z.object({ scales: fields.scales, cooldown: fields.cooldown, dry_run: fields.dry_run });

/** Whether the type is one that a document may use. The documents' schema decides, so a new type works here too. */
function isTidemarks({ source }: Stage, { type }: PolicyDefinition): boolean {
  if (type.startsWith(PREFIX)) return true;
  if (own(source.sections.policy_types, type)) return false;
  const issues = fields.policies.safeParse({ probe: { type } }).error?.issues ?? [];
  return !issues.some(({ path }) => path.join('.') === 'probe.type');
}

function settingsOf({ resolver, report }: Stage, policy: PolicyDefinition, path: KeyPath): JsonObject {
  const { type, properties, triggers, ...inline } = policy;
  if (Object.keys(triggers).length > 0)
    report.error([...path, 'triggers'], `a policy of type ${type} acts by itself, and takes no triggers`);
  const values = new Map([...placeAll(inline, path), ...placeAll(properties, [...path, 'properties'])]);
  return { ...resolver.each(values, {}), type: type.replace(PREFIX, '') };
}

function buildGroup(
  stage: Stage,
  name: string,
  group: GroupDefinition,
  members: string[],
  workflows: string[],
): GroupSpec | undefined {
  const { resolver, report, gaps } = stage;
  const path = ['groups', name];
  const native: JsonObject = {};
  const events: Record<string, EventPolicySpec> = {};
  for (const [key, policy] of Object.entries(group.policies)) {
    const at = [...path, 'policies', key];
    if (isTidemarks(stage, policy)) {
      native[key] = settingsOf(stage, policy, at);
      continue;
    }
    const built = buildEventPolicy(stage, policy, at, workflows);
    if (built) events[key] = built;
  }
  const placeOf = (inner: KeyPath): KeyPath => {
    const [section, policy, key] = inner.map(String);
    const properties = section === 'policies' ? own(group.policies, policy ?? '')?.properties : undefined;
    const isNested = properties && key !== undefined && Object.hasOwn(properties, key);
    return isNested ? [...path, ...inner.slice(0, 2), 'properties', ...inner.slice(2)] : [...path, ...inner];
  };
  const { members: _members, policies: _policies, ...keys } = group;
  const given = resolver.each(placeAll({ ...keys, members } as JsonObject, path), {});
  const eventPolicies = Object.keys(events).length > 0 && { event_policies: events };
  if (Object.keys(native).length > 0) {
    const spec = checked(groupSchema, { ...given, policies: native }, placeOf, report);
    if (spec) return { ...spec, ...eventPolicies };
    // One policy's missing input does not cost the others their place.
    const ready = Object.entries(native).filter(
      ([key, policy]) => !awaitsInput(policy) || gaps.note('policy', key, [...path, 'policies', key]),
    );
    const rest = groupSchema.safeParse({ ...given, policies: Object.fromEntries(ready) }).data;
    if (rest) return { ...rest, ...eventPolicies };
  }
  if (!eventPolicies) return undefined;
  const settings = checked(settingsSchema, { cooldown: 0, ...given }, placeOf, report);
  const defaults = { cooldown: { after_out: 0, after_in: 0 }, dry_run: false };
  return { members, ...defaults, ...settings, policies: {}, ...eventPolicies };
}

/** The groups that have a policy to run. */
export function buildGroups(stage: Stage, members: Map<string, string[]>, workflows: string[]): Groups {
  const built = Object.entries(stage.source.sections.groups).flatMap(([name, group]) => {
    const spec = buildGroup(stage, name, group, members.get(name) ?? [], workflows);
    return spec ? [[name, spec]] : [];
  });
  return Object.fromEntries(built);
}
