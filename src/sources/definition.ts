import * as z from 'zod';
import { httpHeaders, pem } from '../model/driver-parts.js';
import type { Notes } from '../model/notes.js';
import type { QueueFigure } from '../model/queue-counts.js';
import { OWN_METRIC_PREFIX } from '../model/sample.js';
import { CONTROL_CHARACTER, duration, isHttpUrl, metricName, plainText, scalarText } from '../model/schema-parts.js';
import { orSecret, type Revealed } from '../model/secret-text.js';
import type { FleetPoll, FleetReading } from './fleet-reading.js';
import type { PastReader } from './past.js';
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

/** A source that is a key of a node. */
interface KeyedSource<Schema extends z.ZodType, Spec> extends Source<Spec> {
  description: string;
  schema: Schema;
  notes: Notes;
}

/** Polled once for each started instance. */
export interface InstanceSource<Schema extends z.ZodType = z.ZodType, Spec = z.output<Schema>>
  extends KeyedSource<Schema, Spec> {
  scope: 'instance';
  /** Names a poll in messages, before "of" and the instance. */
  label: string;
  /** The metrics that a poll gives, or undefined where it may give any. `read` are those that policies read. */
  metrics(spec: Spec, read: string[]): string[] | undefined;
  /** @internal `poll` throws where it has failed, and returns a warning about an answer that is whole all the same. */
  load(): Promise<{ poll(spec: Revealed<Spec>, poll: InstancePoll): Promise<string | undefined> }>;
}

/** Polled once for a node under a count driver, and gives each instance's metrics. */
export interface FleetSource<Schema extends z.ZodType = z.ZodType, Spec = z.output<Schema>>
  extends KeyedSource<Schema, Spec> {
  scope: 'fleet';
  /** Names the poll in messages. */
  label: string;
  metrics(spec: Spec): string[];
  /** Why it cannot serve a node with this type of driver, if it cannot. */
  refusal(spec: Spec, driverType: string): string | undefined;
  /** @internal `read` throws where it has failed. */
  load(): Promise<{ read(spec: Revealed<Spec>, poll: FleetPoll): Promise<FleetReading> }>;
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
  /** Only for a queue of jobs: what it knows beside how many wait. Any other query gives one number. */
  queue?(spec: Spec): readonly QueueFigure[];
  /** @internal `read` throws where it has failed. */
  load(): Promise<{ read(spec: Revealed<Spec>, poll: QueryPoll): Promise<QueryReading> }>;
  /** @internal Only where its server keeps the past. */
  past?(): Promise<PastReader<Revealed<Spec>>>;
}

export type SourceDefinition = InstanceSource | FleetSource | QuerySource;

/* Keys that several sources have. */

/** `{name}` stands for that property of the instance. */
export const instanceUrl = z
  .string()
  .refine((url) => isHttpUrl(url.replace(/\{\w+\}/g, '1')), 'must be an http:// or https:// address');
const period = duration.refine((seconds) => seconds >= 1, 'must be at least 1s');
export const interval = period.default(10);
/** A job that finds no worker waits for the next poll too. */
export const queueInterval = period.default(5);
export const secretText = orSecret(scalarText).optional();
export const credentials = { username: secretText, password: secretText, token: secretText };
export const ca = pem.optional();
/** These say where a request ends, and its connection goes on to serve other polls. */
const FRAMING_HEADER = /^(content-length|transfer-encoding|connection|upgrade|expect)$/i;
export const headers = httpHeaders
  .unwrap()
  .superRefine((given, context) => {
    for (const name of Object.keys(given)) {
      if (FRAMING_HEADER.test(name)) context.addIssue({ code: 'custom', path: [name], message: 'cannot be set' });
      else if (name === 'get_secret') context.addIssue('cannot be one secret, though the value of each header can');
    }
  })
  .optional();
export const httpAccess = { ...credentials, ca, headers };
export const queryText = plainText.min(1);
export const httpQuery = { query: queryText, interval, ...httpAccess };
/** The name of a queue or a key on the server. */
export const remoteName = z
  .string()
  .min(1)
  .max(1024)
  .refine((text) => !CONTROL_CHARACTER.test(text), 'must not hold control characters');
export const newMetric = metricName.refine(
  (metric) => !metric.startsWith(OWN_METRIC_PREFIX),
  `metrics named ${OWN_METRIC_PREFIX}* are Tidemark's own`,
);

export const POLL_NOTES = {
  interval: 'The time between polls, from 1s.',
  username: 'The user to log in as.',
  password: "That user's password.",
  token: 'A bearer token, in place of username and password.',
  ca: "The PEM certificates to trust, in place of the system's.",
  headers: 'Sent with each request.',
};
export const QUERY_NOTES = { query: 'A query that gives one number. An empty result is no data.', ...POLL_NOTES };

export function checkCredentials(
  given: Partial<Record<keyof typeof credentials, unknown>>,
  context: z.RefinementCtx,
): void {
  if (given.token !== undefined && given.username !== undefined) context.addIssue('takes token or username, not both');
  if (given.password !== undefined && given.username === undefined) context.addIssue('password needs a username');
}

/** For a query whose address is under `key`. */
export function checkHttpAccess(key: string): (given: Record<string, unknown>, context: z.RefinementCtx) => void {
  return (given, context) => {
    checkCredentials(given, context);
    if (given.ca !== undefined && /^http:/i.test(String(given[key])))
      context.addIssue('ca needs an address with TLS, which begins with https');
  };
}
