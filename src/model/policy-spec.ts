import * as z from 'zod';
import { POLICIES, type PolicySpec } from '../policy/list.js';
import { lower, upper } from './policy-parts.js';

type Schema = (typeof POLICIES)[number]['schema'];

export const policySchema = z.discriminatedUnion('type', POLICIES.map(({ schema }) => schema) as [Schema, ...Schema[]]);

export type ScalingPolicySpec = PolicySpec<'count' | 'bounds'>;

/** The keys, of any type of policy, that hold a value of its metric. */
export const THRESHOLD_KEYS = [
  ...Object.keys({ ...upper, ...lower }),
  ...POLICIES.flatMap((each) => (each.decides === 'count' && each.thresholdKeys) || []),
];
