import type * as z from 'zod';
import type { NodeSpec } from '../model/deployment-spec.js';
import type { LoadExplanation, PolicyExplanation, ScheduleExplanation } from '../model/explanation.js';
import type { Notes } from '../model/notes.js';
import type { Outlook, RuleObservation } from '../model/observation.js';
import type { GuardSpec } from '../model/policy-parts.js';
import type { Direction, Particulars, Role, Rule } from '../model/rule.js';
import type { Assessment, AssessmentContext } from './assessment.js';
import type { Learner } from './learner.js';
import type { RuleReasonCode } from './reason.js';
import type { TriggerPolicy } from './trigger-policy.js';

/* All that the rest of Tidemark knows of a type of policy. */

type AnySchema = z.ZodType<{ type: string }>;

/** A node that a policy is checked against. The keys of a finding lead from the policy. */
export interface CheckedNode {
  name: string;
  node: NodeSpec;
  /** Today's time, for a warning. */
  now: number;
  /** Whether it only holds the nodes whose metrics are read. */
  isHolder: boolean;
  /** Whether its live policies can only ever raise its count. */
  neverLowered(): boolean;
  refuse(keys: string[], message: string): void;
  warn(keys: string[], message: string): void;
}

/** A key that `tune` may vary, with its present value. The kind says which others to try. */
export type Tunable = [
  keys: string[],
  kind: 'level' | 'wait' | 'window' | 'tolerance' | 'add' | 'remove',
  value: number | string,
];

interface Definition<Schema extends AnySchema> {
  type: z.output<Schema>['type'];
  schema: Schema;
  /** A description of each key: its own under its type, and a nested mapping's under that mapping's key. */
  notes: Notes;
}

interface ScalingDefinition<Schema extends AnySchema> extends Definition<Schema> {
  /** For `tidemark init`: the policy, its group's cooldown if it needs one, and a sample that it would read. */
  starter: { text: string; cooldown?: string; sample?: Record<string, string | number> };
  /** For the console's editor, which fills in `$METRIC` and `$TIMEZONE`. */
  template: { name: string; lines: string[]; cooldown?: string };
  /** It is meant to move the count often. So its group has no cooldown by default, and an undone scale-in is no flapping. */
  followsBursts?: boolean;
  /** Whether it can ever move the count that way. */
  moves(policy: z.output<Schema>, direction: Direction): boolean;
  check?(policy: z.output<Schema>, scaled: CheckedNode): void;
}

/** It proposes a count from a metric. */
export interface MetricDefinition<Schema extends AnySchema = AnySchema, Own = Role> extends ScalingDefinition<Schema> {
  decides: 'count';
  /** It learns the load in steps of its own, and so has a forecast and no window to choose. */
  forecasts?: boolean;
  /** Its own keys that hold a value of the metric, as `above` and the other shared ones do. */
  thresholdKeys?: readonly string[];
  /** Makes what one node's policies of this type learn in. */
  learner?(): Learner;
  rule(policy: z.output<Schema>, node?: NodeSpec): Particulars<Own>;
  /** Its guards for one direction, each with its key. */
  guards?(policy: z.output<Schema>): [key: string, GuardSpec | undefined, Direction][];
  assess(
    rule: Rule<Own>,
    observation: RuleObservation,
    previous: Assessment | undefined,
    context: AssessmentContext,
  ): Assessment;
  /** What it sees. Reasons that concern the evidence are added for it. */
  reasons(assessment: Assessment, count: number): RuleReasonCode[];
  /** The sentence for one of its `reasons`, other than `no_data`. */
  describe(code: RuleReasonCode, assessment: Assessment<Own>, now: number): string;
  /** Splits a sentence that is too long for a headline. Undefined where it is not. */
  gist?(code: RuleReasonCode, assessment: Assessment<Own>): [gist: string, rest: string] | undefined;
  /** Where it sizes the node for a load: that load, and what `serving` instances are meant to carry. */
  load?(assessment: Assessment<Own>, serving: number): LoadExplanation;
  explain(assessment: Assessment<Own>, now: number): Partial<PolicyExplanation>;
  /** What is charted beside its value, by name. */
  series(rule: Rule<Own>, outlook?: Outlook): Record<string, number | undefined>;
  tunables(policy: z.output<Schema>): Tunable[];
  /** A warning for when its metric turns out to be of the node as a whole. */
  nodeMetricWarning?(rule: Rule<Own>, node: NodeSpec): string | undefined;
  /** The seconds that it lets a job wait, where it says so. */
  maxWait?(rule: Rule<Own>): number;
  /** The load that one instance serves, where it says so. */
  capacity?(policy: z.output<Schema>): number | undefined;
}

/** It narrows the bounds at set times. */
export interface BoundsDefinition<Schema extends AnySchema = AnySchema> extends ScalingDefinition<Schema> {
  decides: 'bounds';
  /** The latest window to have opened, and the next. */
  periodsAround(policy: z.output<Schema>, now: number): { last: { end: number }; next: { start: number } };
  /** `until` is the end of the window that is open, if one is. */
  describe(policy: z.output<Schema>, status: { until: number | undefined; nextStart: number }, now: number): string;
  explain(policy: z.output<Schema>, open: boolean, now: number): Omit<ScheduleExplanation, 'name' | 'dry_run'>;
}

/** It takes a metric for a sign of life, and has single instances built again. */
export interface RepairDefinition<Schema extends AnySchema = AnySchema> extends Definition<Schema> {
  decides: 'repairs';
  /** Why it cannot look after this member of its group. */
  refusalOf(name: string, node: NodeSpec): string | undefined;
  /** Starts with nothing heard. A server and a simulation each run one for each such policy. */
  watch(policy: z.output<Schema>, members: readonly string[]): TriggerPolicy;
}

export type PolicyDefinition = MetricDefinition | BoundsDefinition | RepairDefinition;
