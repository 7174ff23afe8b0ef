import { createHash } from 'node:crypto';
import * as z from 'zod';
import { tokenRequest } from '../../model/openstack-login.js';
import { maskSecrets } from '../../model/secret-text.js';
import type { OutboundPolicy } from '../../net/outbound.js';
import { displayUrl, type Reply } from '../../net/request.js';
import type { Clock } from '../../util/clock.js';
import { jsonIn, member } from '../../util/json.js';
import { truncate } from '../../util/text.js';
import { FatalDriverError, factsOf, isRefusal, unanswered, waitAskedBy, withFacts } from '../driver.js';
import { readAnswer } from '../json-answer.js';
import { catalogSchema, heatAddress } from './catalog.js';
import type { Cloud } from './cloud.js';

export interface Conditions {
  outbound: OutboundPolicy;
  clock: Clock;
  signal: AbortSignal;
  /** Seconds for each request. */
  timeout: number;
  /** Whether to wait and ask again when throttled. A poll does not, since the next is near. */
  patient: boolean;
}

interface Request {
  method: 'GET' | 'POST' | 'PATCH';
  body?: object;
  /** For messages, such as `reading the stack "shop"`. */
  purpose: string;
  /** Whether it may change the count. */
  resizes?: boolean;
}

interface Token {
  id: string;
  /** Heat's address. */
  url: string;
  renewAt: number;
}

const MOST_WAITS = 5;
const LONGEST_MESSAGE = 600;

const time = z.string().transform(Date.parse).pipe(z.number());
const tokenSchema = z.object({
  token: z.object({ issued_at: time, expires_at: time, catalog: catalogSchema.default([]) }),
});

/** By `identity`. */
const tokens = new Map<string, Token>();

/** The requests of one poll or one change, to Keystone and Heat. */
export class Session {
  /** Differs between any two ways in, so that what is kept for one is never given to another. */
  readonly identity: string;
  /** The updates that were sent and not refused. Any of them may have been applied. */
  updates = 0;
  private readonly secrets: string[];

  constructor(
    private readonly cloud: Cloud,
    private readonly conditions: Conditions,
  ) {
    this.identity = createHash('sha256').update(JSON.stringify(cloud)).digest('hex');
    this.secrets = [cloud.login.password ?? [], cloud.login.application_credential_secret ?? []].flat();
  }

  async get<Schema extends z.ZodType>(path: string, schema: Schema, purpose: string): Promise<z.output<Schema>> {
    return readAnswer(await this.call(path, { method: 'GET', purpose }, 200), schema, `${purpose}: the server`, 'Heat');
  }

  /** Sends one request to Heat, and throws unless its answer has the status that is `expected`. */
  async call(path: string, request: Request, expected: number): Promise<Reply> {
    for (let renewed = false; ; renewed = true) {
      const { id, url } = await this.token();
      if (!this.secrets.includes(id)) this.secrets.push(id);
      const reply = await this.send(url + path, request, id);
      if (reply.status === expected) return reply;
      // A token can be revoked before it ends.
      if (reply.status === 401) tokens.delete(this.identity);
      if (reply.status !== 401 || renewed) throw this.failure('Heat', url, request, reply);
    }
  }

  sleep(seconds: number): Promise<void> {
    return this.conditions.clock.sleep(seconds, this.conditions.signal);
  }

  /** What OpenStack has said, fit to be shown. */
  shown(text: string): string {
    return truncate(maskSecrets(text, this.secrets).replace(/\s+/g, ' ').trim(), LONGEST_MESSAGE);
  }

  private async token(): Promise<Token> {
    const { cloud } = this;
    const now = this.conditions.clock.monotonic();
    for (const [identity, { renewAt }] of tokens) if (renewAt <= now) tokens.delete(identity);
    const kept = tokens.get(this.identity);
    if (kept) return kept;
    const url = `${cloud.login.auth_url?.replace(/(\/v3|\/v2\.0)?\/*$/, '')}/v3`;
    const request = { method: 'POST', body: tokenRequest(cloud.login), purpose: 'logging in' } as const;
    const reply = await this.send(`${url}/auth/tokens`, request);
    const id = reply.headers['x-subject-token'];
    if (reply.status !== 201 || typeof id !== 'string') throw this.failure('Keystone', url, request, reply);
    const { issued_at, expires_at, catalog } = readAnswer(reply, tokenSchema, displayUrl(url), 'Keystone').token;
    // Heat goes on using the token throughout an update, so half of its life is left for that.
    const renewAt = now + (expires_at - issued_at) / 2000;
    const token = { id, url: (cloud.endpoint ?? heatAddress(catalog, cloud)).replace(/\/$/, ''), renewAt };
    tokens.set(this.identity, token);
    return token;
  }

  private async send(url: string, { method, body, purpose, resizes }: Request, token?: string): Promise<Reply> {
    const { outbound, clock, signal, timeout, patient } = this.conditions;
    const { trust, identity } = this.cloud;
    const headers = {
      accept: 'application/json',
      ...(body && { 'content-type': 'application/json' }),
      ...(token && { 'x-auth-token': token }),
    };
    const request = { method, url, headers, body: JSON.stringify(body), timeout, signal, trust, identity };
    for (let waits = 0; ; waits++) {
      const reply = await outbound.send(request).catch((error: unknown) => {
        signal.throwIfAborted();
        const server = URL.canParse(url) ? new URL(url).origin : displayUrl(url);
        const failure = unanswered(`${purpose} at ${server}`, error);
        if (resizes && !factsOf(failure).unchanged) this.updates++;
        throw failure;
      });
      if (resizes && !isRefusal(reply)) this.updates++;
      const asked = waitAskedBy(reply, clock.now());
      if (!patient || waits === MOST_WAITS || (reply.status !== 429 && asked === undefined)) return reply;
      await this.sleep(asked ?? 2 ** waits);
    }
  }

  private failure(service: string, url: string, { purpose }: Request, reply: Reply): Error {
    const { status, text } = reply;
    const message = member(member(jsonIn(text), 'error'), 'message');
    const said = this.shown(typeof message === 'string' ? message : text.replace(/<[^<>]*>/g, ' '));
    const hint =
      service === 'Keystone' && status === 401 ? ' Check the credential, its secret, and its domain and project.' : '';
    const Kind = isRefusal(reply) && status !== 409 && status !== 429 ? FatalDriverError : Error;
    const failure = new Kind(
      `${purpose}: ${service} at ${displayUrl(url)} answered ${status}${said && `: ${said}`}${hint}`,
    );
    return withFacts(failure, { retryAfter: waitAskedBy(reply, this.conditions.clock.now()) });
  }
}
