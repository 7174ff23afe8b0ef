import * as z from 'zod';
import type { Notes } from '../model/notes.js';
import { OWN_METRIC_PREFIX } from '../model/sample.js';
import { duration, isHttpUrl, metricName, plainText, scalarText } from '../model/schema-parts.js';
import { orSecret, type Revealed } from '../model/secret-text.js';
import type { InstancePoll, QueryPoll, QueryReading } from './polling.js';

/** A key may hold a secret where its schema is made with `orSecret`. */
interface Source<Spec> {
  /** The key by which a document names it. */
  key: string;
  /** The keys whose text a diff may show. */
  shown: readonly string[];
  /** The URLs that it connects to, so that an apply can be refused at once. Those that are secrets are passed over. */
  addresses(spec: Spec): unknown[];
  /** What it does with the server's own powers, if anything. Its author then needs `run_code`. */
  power(spec: Spec): string | undefined;
}

/** A key of a node, polled once for each started instance. */
export interface InstanceSource<Schema extends z.ZodType = z.ZodType, Spec = z.output<Schema>> extends Source<Spec> {
  scope: 'instance';
  description: string;
  schema: Schema;
  notes: Notes;
  /** Names a poll in messages, before "of" and the instance. */
  label: string;
  /** The metrics that a poll gives, or undefined where it may give any. `read` are those that policies read. */
  metrics(spec: Spec, read: string[]): string[] | undefined;
  /** @internal `poll` throws where it has failed, and returns a warning about an answer that is whole all the same. */
  load(): Promise<{ poll(spec: Revealed<Spec>, poll: InstancePoll): Promise<string | undefined> }>;
}

/** An entry of a node's `queries`, polled once for the node. */
export interface QuerySource<Shape extends z.ZodRawShape = z.ZodRawShape, Spec = z.output<z.ZodObject<Shape>>>
  extends Source<Spec> {
  scope: 'node';
  /** It holds `key` and `interval`. */
  shape: Shape;
  /** Each key's description. */
  notes: Record<keyof Shape, string>;
  /** Rules that span several keys. */
  check?(spec: Spec, context: z.RefinementCtx): void;
  /** The metrics that the query of this name gives. Default: one, of that name. */
  metrics?(spec: Spec, name: string): string[];
  /** @internal `read` throws where it has failed. */
  load(): Promise<{ read(spec: Revealed<Spec>, poll: QueryPoll): Promise<QueryReading> }>;
}

export type SourceDefinition = InstanceSource | QuerySource;

/* Keys that several sources have. */

/** `{name}` stands for that property of the instance. */
export const instanceUrl = z
  .string()
  .refine((url) => isHttpUrl(url.replace(/\{\w+\}/g, '1')), 'must be an http:// or https:// address');
export const interval = duration.refine((seconds) => seconds >= 1, 'must be at least 1s').default(10);
export const secretText = orSecret(scalarText).optional();
export const credentials = { username: secretText, password: secretText, token: secretText };
export const httpQuery = { query: plainText.min(1), interval, ...credentials };
export const newMetric = metricName.refine(
  (metric) => !metric.startsWith(OWN_METRIC_PREFIX),
  `metrics named ${OWN_METRIC_PREFIX}* are Tidemark's own`,
);

export const POLL_NOTES = {
  interval: 'The time between polls, from 1s.',
  username: 'For Basic authentication.',
  password: 'For Basic authentication.',
  token: 'A bearer token, in place of username and password.',
};
export const QUERY_NOTES = { query: 'A query that gives one number. An empty result is no data.', ...POLL_NOTES };

export function checkCredentials(
  given: Partial<Record<keyof typeof credentials, unknown>>,
  context: z.RefinementCtx,
): void {
  if (given.token !== undefined && given.username !== undefined) context.addIssue('takes token or username, not both');
  if (given.password !== undefined && given.username === undefined) context.addIssue('password needs a username');
}
