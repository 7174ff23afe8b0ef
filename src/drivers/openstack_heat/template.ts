import { isJsonObject, member } from '../../util/json.js';
import { listNames, own, quote, suggestion } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { Stack } from './stack.js';

/** What a stack's template says of one group. */
export interface GroupDefinition {
  name: string;
  kind: 'scaling' | 'resource';
  /** The parameter that gives its size, and that parameter's value. Undefined where none can be set and read. */
  size: { parameter: string; value: number } | undefined;
  /** The other groups that take their size from that parameter. */
  coupled: string[];
  /** From `min_size` and `max_size`, where both can be worked out. */
  bounds: { min: number; max: number } | undefined;
  /** The parameter that names the members to remove, and whether it holds whole policies in place of names. */
  removal: { parameter: string; holdsPolicies: boolean } | undefined;
  /** Heat's own scaling policies on it. */
  policies: string[];
}

const KINDS: Record<string, GroupDefinition['kind']> = {
  'OS::Heat::AutoScalingGroup': 'scaling',
  'OS::Heat::ResourceGroup': 'resource',
};

function parameterIn(value: unknown): string | undefined {
  const [name, ...deeper] = [member(value, 'get_param')].flat();
  return typeof name === 'string' && deeper.length === 0 ? name : undefined;
}

function countIn(value: unknown, { parameters }: Stack): number | undefined {
  const parameter = parameterIn(value);
  const text = String(parameter === undefined ? value : own(parameters, parameter));
  return /^\d+(\.0+)?$/.test(text) ? Number(text) : undefined;
}

function removalIn(policies: unknown): GroupDefinition['removal'] {
  const whole = parameterIn(policies);
  if (whole !== undefined) return { parameter: whole, holdsPolicies: true };
  const [parameter] = [policies].flat().flatMap((policy) => parameterIn(member(policy, 'resource_list')) ?? []);
  return parameter === undefined ? undefined : { parameter, holdsPolicies: false };
}

function nameOf(groups: string[], wanted: string | undefined, stack: Stack): string {
  const name = wanted ?? (groups.length === 1 ? groups[0] : undefined);
  if (name !== undefined && groups.includes(name)) return name;
  const place = `the stack ${quote(stack.name)}`;
  if (groups.length === 0)
    throw new FatalDriverError(
      `${place} has no ${Object.keys(KINDS).join(' or ')} in its top template, where the group must be`,
    );
  if (name === undefined) throw new FatalDriverError(`give group, since ${place} has ${listNames(groups)}`);
  throw new FatalDriverError(
    `${place} has no group ${quote(name)}${suggestion(name, groups) || `; it has ${listNames(groups)}`}`,
  );
}

export function groupIn(template: unknown, stack: Stack, wanted: string | undefined): GroupDefinition {
  const section = member(template, 'resources');
  const resources = isJsonObject(section) ? section : {};
  const typeOf = (resource: string): string => String(member(resources[resource], 'type'));
  const propertyOf = (resource: string, key: string): unknown => member(member(resources[resource], 'properties'), key);
  const all = Object.keys(resources);
  const groups = all.filter((each) => own(KINDS, typeOf(each)));
  const name = nameOf(groups, wanted, stack);
  const kind = KINDS[typeOf(name)] as GroupDefinition['kind'];

  const sizeOf = (group: string): unknown =>
    propertyOf(group, KINDS[typeOf(group)] === 'scaling' ? 'desired_capacity' : 'count');
  const size = sizeOf(name);
  const [parameter, value] = [parameterIn(size), countIn(size, stack)];
  // A bound that is the size's own parameter moves with it.
  const [min, max] = [propertyOf(name, 'min_size'), propertyOf(name, 'max_size')].map((bound) =>
    parameter !== undefined && parameterIn(bound) === parameter ? undefined : countIn(bound, stack),
  );
  return {
    name,
    kind,
    size: parameter === undefined || value === undefined ? undefined : { parameter, value },
    coupled: groups.filter(
      (each) => each !== name && parameter !== undefined && parameterIn(sizeOf(each)) === parameter,
    ),
    bounds: min === undefined || max === undefined ? undefined : { min, max },
    removal: removalIn(propertyOf(name, 'removal_policies')),
    policies: all.filter(
      (each) =>
        typeOf(each) === 'OS::Heat::ScalingPolicy' &&
        member(propertyOf(each, 'auto_scaling_group_id'), 'get_resource') === name,
    ),
  };
}

/** That is meant where a group of volumes or ports goes with one of servers, so it is no reason to refuse. */
export function describeCoupling({ name, size, coupled }: GroupDefinition): string | undefined {
  if (!size || coupled.length === 0) return undefined;
  return `each change of ${quote(name)} also resizes ${listNames(coupled)}; unless that is meant, give it a parameter other than ${quote(size.parameter)}`;
}

export function describeFixedSize({ name, kind }: GroupDefinition): string {
  const property = kind === 'scaling' ? 'desired_capacity' : 'count';
  return `the size of ${quote(name)} cannot be set: its template needs "${property}: { get_param: NAME }", with a number parameter that is not hidden`;
}
