import type { StepRunner } from '../ingest/formats/steps.js';
import type { Intake } from '../ingest/intake.js';
import type { InstanceRecord, Properties } from '../model/records.js';
import { maskSecrets } from '../model/secret-text.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { basicAuthorization, displayUrl } from '../net/request.js';
import type { Clock } from '../util/clock.js';
import { own, quote } from '../util/text.js';

const LONGEST_TIMEOUT = 10;
const PREVIEWED = 12;
/** In the JSON that answers a poll. */
export const MOST_ANSWER_VALUES = 200_000;

interface PollContext {
  /** Every connection goes through it. */
  outbound: OutboundPolicy;
  clock: Clock;
  signal: AbortSignal;
  /** Runs long work, such as reading a large answer, with other work between its steps. */
  inTurns: StepRunner;
}

/** Says that the answer is partial. Call it before its samples are passed on. `metrics` are those that it concerns. */
export type NotePartial = (cause: string, metrics?: readonly string[]) => void;

export interface InstancePoll extends PollContext {
  target: InstanceRecord;
  intake: Intake;
  notePartial: NotePartial;
}

export interface QueryPoll extends PollContext {
  /** The same object at each poll of one query, until that is edited. A WeakMap can keep state by it. */
  identity: object;
  /** The seconds to wait for an answer, where the query's interval is no guide. */
  timeout?: number;
}

export interface QueryReading {
  /** One for each of the query's metrics. Undefined is no data, as from an empty result, and never a failure. */
  values: (number | undefined)[];
  /** Why the answer may lack some of the data, if the server says that it may. */
  partial?: string;
  /** What the user should know of an answer that is whole all the same. */
  warning?: string;
}

/** A poll has failed for a cause that says nothing of its target's health. */
export class SetupError extends Error {}

export function badStatus(url: string, status: number): Error {
  const hint = status >= 300 && status < 400 ? ', and redirects are not followed' : '';
  return new (status === 401 || status === 403 ? SetupError : Error)(`${displayUrl(url)} answered ${status}${hint}`);
}

export function pollTimeout(interval: number): number {
  return Math.min(LONGEST_TIMEOUT, Math.max(2, interval));
}

/** Puts an instance's properties in place of each `{name}`. */
export function fill(template: string, properties: Properties): string {
  return template.replace(/\{(\w+)\}/g, (_, name: string) => {
    const value = own(properties, name);
    if (value === undefined)
      throw new SetupError(
        `{${name}} is not a property of the instance, which has ${Object.keys(properties).join(', ')}`,
      );
    return String(value);
  });
}

export interface Credentials {
  username?: string;
  password?: string;
  token?: string;
  headers?: Record<string, string>;
}

/** Takes the credentials out of what a server has said, as they were given and as they were sent. */
export function withoutCredentials(text: string, credentials: Credentials): string {
  const sent = authorization(credentials).authorization?.replace(/^\w+ /, '');
  const headers = Object.values(credentials.headers ?? {}).flatMap((value) => [value, value.replace(/^\w+ /, '')]);
  return maskSecrets(text, [credentials.password ?? '', sent ?? '', ...headers]);
}

/** The document's own headers come last, and so replace the others. A secret's value is first seen here. */
export function requestHeaders(
  spec: Credentials,
  defaults: Record<string, string>,
  scheme?: string,
): Record<string, string> {
  const headers = { ...defaults, ...authorization(spec, scheme) };
  for (const [name, value] of Object.entries(spec.headers ?? {})) {
    if (!/^[\t -~]*$/.test(value.trim()))
      throw new SetupError(`the header ${name} must be printable ASCII on one line`);
    headers[name.toLowerCase()] = value;
  }
  return headers;
}

export function authorization(
  { username, password = '', token }: Credentials,
  scheme = 'Bearer',
): Record<string, string> {
  if (token !== undefined) return { authorization: `${scheme} ${token.trim()}` };
  return username === undefined ? {} : { authorization: basicAuthorization(username, password) };
}

/** A JSON value for a message. Only its start is read, however large it is. */
export function preview(value: unknown, depth = 1): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value !== 'object' || value === null) return value === undefined ? 'nothing' : String(value);
  const keys = Array.isArray(value)
    ? [...value.slice(0, PREVIEWED + 1).keys()]
    : Object.keys(value).slice(0, PREVIEWED + 1);
  const parts = keys.map((key, index) => {
    if (depth === 0 || index === PREVIEWED) return '…';
    const shown = preview((value as Record<string, unknown>)[key], depth - 1);
    return typeof key === 'number' ? shown : `${quote(key)}:${shown}`;
  });
  const text = (depth === 0 ? parts.slice(0, 1) : parts).join(',');
  return Array.isArray(value) ? `[${text}]` : `{${text}}`;
}
