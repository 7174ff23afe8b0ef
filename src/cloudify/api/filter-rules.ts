import * as z from 'zod';
import { mapping } from '../../model/schema-parts.js';
import { type LabelPair, normalLabel } from '../labels.js';

/* Cloudify's rules for finding deployments and blueprints. All of a search's rules must hold. */

/** Whether a rule holds, given the values that its key has and those that it names. */
type Test = (found: string[], wanted: string[]) => boolean;

function anyPair(fits: (found: string, wanted: string) => boolean): Test {
  return (found, wanted) => found.some((text) => wanted.some((other) => fits(text, other)));
}

const anyOf = anyPair((found, wanted) => found === wanted);
const contains = anyPair((found, wanted) => found.includes(wanted));
/** Unlike `is_not`, it needs the key to be there. */
const notAnyOf: Test = (found, wanted) => found.some((text) => !wanted.includes(text));

const TESTS = {
  any_of: anyOf,
  not_any_of: notAnyOf,
  is_not: (found, wanted) => !anyOf(found, wanted),
  is_null: (found) => found.length === 0,
  is_not_null: (found) => found.length > 0,
  contains,
  not_contains: (found, wanted) => found.length > 0 && !contains(found, wanted),
  starts_with: anyPair((found, wanted) => found.toLowerCase().startsWith(wanted.toLowerCase())),
  ends_with: anyPair((found, wanted) => found.toLowerCase().endsWith(wanted.toLowerCase())),
  is_not_empty: (found) => found.some((text) => text !== ''),
} satisfies Record<string, Test>;

const WITHOUT_VALUES = ['is_null', 'is_not_null', 'is_not_empty'];
const values = z.array(z.string().max(256)).max(100);

export interface FilterRule {
  type: 'label' | 'attribute';
  key: string;
  operator: keyof typeof TESTS;
  values: string[];
}

export function filterRulesSchema(attributes: string[]): z.ZodType<FilterRule[]> {
  const rule = z.discriminatedUnion('type', [
    mapping({
      type: z.literal('label'),
      key: z.string().max(256),
      operator: z.enum(['any_of', 'not_any_of', 'is_not', 'is_null', 'is_not_null']),
      values,
    }),
    mapping({
      type: z.literal('attribute'),
      key: z.enum(attributes),
      operator: z.enum([
        'any_of',
        'not_any_of',
        'contains',
        'not_contains',
        'starts_with',
        'ends_with',
        'is_not_empty',
      ]),
      values,
    }),
  ]);
  const fitting = rule.refine((given) => WITHOUT_VALUES.includes(given.operator) === (given.values.length === 0), {
    path: ['values'],
    message: `must be empty for ${WITHOUT_VALUES.join(', ')}, and for no other operator`,
  });
  return z.array(fitting).max(100);
}

/** Gives the test of one deployment or blueprint. */
export function filterBy(
  rules: FilterRule[],
): (labels: LabelPair[], attribute: (key: string) => string | null) => boolean {
  const normal = rules.map((rule) =>
    rule.type === 'label'
      ? { ...rule, key: rule.key.toLowerCase(), values: rule.values.map((text) => normalLabel(rule.key, text).value) }
      : rule,
  );
  return (labels, attribute) =>
    normal.every(({ type, key, operator, values: wanted }) => {
      const found =
        type === 'label'
          ? labels.filter((label) => label.key === key).map(({ value }) => value)
          : [attribute(key) ?? []].flat();
      return TESTS[operator](found, wanted);
    });
}
