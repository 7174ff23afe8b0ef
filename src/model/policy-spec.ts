import * as z from 'zod';
import { POLICIES, type PolicySpec } from '../policy/list.js';

type Schema = (typeof POLICIES)[number]['schema'];

export const policySchema = z.discriminatedUnion('type', POLICIES.map(({ schema }) => schema) as [Schema, ...Schema[]]);

export type ScalingPolicySpec = PolicySpec<'count' | 'bounds'>;
