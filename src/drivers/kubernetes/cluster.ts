import * as z from 'zod';
import { LIMITS } from '../../model/limits.js';
import { maskSecrets } from '../../model/secret-text.js';
import type { OutboundPolicy } from '../../net/outbound.js';
import { sendThrough } from '../../net/proxy.js';
import { basicAuthorization, displayUrl, type Reply } from '../../net/request.js';
import type { Clock } from '../../util/clock.js';
import { truncate } from '../../util/text.js';
import { FatalDriverError, factsOf, isRefusal, unanswered, waitAskedBy, withFacts } from '../driver.js';
import { errorTextOf, readAnswer } from '../json-answer.js';
import type { Access, Credentials } from './access.js';

export interface ApiCall {
  /** With its query. */
  path: string;
  /** Makes it a PUT. */
  body?: object;
  /** Makes it a PATCH. It is no change of the count, and so not among `writes`. */
  patch?: object;
  /** Makes it a POST, of a question that the cluster answers and does not store. */
  review?: object;
  /** What it asks for in RBAC's words, such as `"list" on pods in namespace "shop"`. */
  permission: string;
  /** What a 404 means. */
  missing: string;
  /** What a 503 means, where another server than the API server answers. */
  unavailable?: string;
}

/** What was read has changed since: a scale's resourceVersion (409), or a list's continue token (410). */
export class Outdated extends Error {}

const MOST_WAITS = 5;
const MOST_FRESH_READS = 5;
const ITEMS_IN_A_PAGE = 200;
/** Room for a rollout's old pods beside its new ones, in pages that the server may leave short. */
const MOST_PAGES = (10 * LIMITS.instancesPerNode) / ITEMS_IN_A_PAGE;

export async function onFreshReads<T>(attempt: () => Promise<T>): Promise<T> {
  for (let reads = 1; ; reads++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Outdated) || reads === MOST_FRESH_READS) throw error;
    }
  }
}

export function pageOf<Item>(
  item: z.ZodType<Item>,
): z.ZodType<{ metadata: { continue?: string }; items: Item[] | null }> {
  return z.object({ metadata: z.object({ continue: z.string().optional() }), items: z.array(item).nullable() });
}

/** One caller's requests to a Kubernetes API server. */
export class Cluster {
  /** The writes that were sent and not refused. Any of them may have been applied. */
  writes = 0;
  /** The cluster's time at its last answer, by which to judge the times that it gives. NaN where it did not say. */
  time = Number.NaN;

  /** @param patient Whether to wait where the server asks for that, or to fail and leave the waiting to the caller. */
  constructor(
    private readonly access: Access,
    private readonly timeout: number,
    private readonly outbound: OutboundPolicy,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
    private readonly patient: boolean,
  ) {}

  async call<Schema extends z.ZodType>(call: ApiCall, schema: Schema): Promise<z.output<Schema>> {
    const { access, clock, signal } = this;
    let renewed = false;
    let credentials = await access.credentials(signal);
    for (let waits = 0; ; ) {
      const reply = await this.send(call, credentials);
      const { status } = reply;
      this.time = Date.parse(reply.headers.date ?? '') / 1000;
      if (status >= 200 && status < 300) return readAnswer(reply, schema, displayUrl(access.server), 'Kubernetes');
      const retryAfter = waitAskedBy(reply, clock.now());
      if (status === 401 && !renewed) {
        renewed = true;
        credentials = await access.credentials(signal, credentials);
      } else if (this.patient && (status === 429 || retryAfter !== undefined) && waits++ < MOST_WAITS) {
        await clock.sleep(retryAfter ?? 1, signal);
      } else throw withFacts(refusal(call, reply, credentials), { retryAfter });
    }
  }

  /** Every page of a list. */
  list<Item>(call: ApiCall, pageSchema: ReturnType<typeof pageOf<Item>>, labelSelector?: string): Promise<Item[]> {
    return onFreshReads(async () => {
      const query = new URLSearchParams({ ...(labelSelector && { labelSelector }), limit: String(ITEMS_IN_A_PAGE) });
      let all: Item[] = [];
      for (let page = 0; page < MOST_PAGES; page++) {
        const { items, metadata } = await this.call({ ...call, path: `${call.path}?${query}` }, pageSchema);
        all = all.concat(items ?? []);
        if (!metadata.continue) return all;
        query.set('continue', metadata.continue);
      }
      throw new Error(`${call.permission} goes on for more than ${MOST_PAGES} pages`);
    });
  }

  private async send({ path, body, patch, review }: ApiCall, { token, login, identity }: Credentials): Promise<Reply> {
    const { server, trust, serverName, proxy, impersonation } = this.access;
    const { signal, timeout, outbound } = this;
    const headers = {
      accept: 'application/json',
      ...((body ?? review) && { 'content-type': 'application/json' }),
      ...(patch && { 'content-type': 'application/merge-patch+json' }),
      ...(login && { authorization: basicAuthorization(...login) }),
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const request = {
      method: body ? 'PUT' : patch ? 'PATCH' : review ? 'POST' : 'GET',
      // The address may have a path of its own, as it does behind Rancher.
      url: server.replace(/\/$/, '') + path,
      headers,
      repeatedHeaders: impersonation,
      body: JSON.stringify(body ?? patch ?? review),
      timeout,
      signal,
      trust,
      serverName,
      identity,
    };
    if (body) this.writes++;
    const sending = proxy ? sendThrough(proxy, outbound, request) : outbound.send(request);
    const reply = await sending.catch((error: unknown) => {
      signal.throwIfAborted();
      const failure = unanswered(displayUrl(server), error);
      if (body && factsOf(failure).unchanged) this.writes--;
      throw failure;
    });
    if (body && isRefusal(reply)) this.writes--;
    return reply;
  }
}

function refusal({ permission, missing, unavailable }: ApiCall, reply: Reply, { token, login }: Credentials): Error {
  const { status } = reply;
  const secrets = [token, login?.[1], login && basicAuthorization(...login)].flatMap((secret) => secret || []);
  const said = truncate(maskSecrets(errorTextOf(reply), secrets), 400);
  const answer = `Kubernetes answered ${status}${said && `: ${said}`}`;
  if (status === 401) return new FatalDriverError(`the credentials were not accepted for ${permission}; ${answer}`);
  if (status === 403) return new FatalDriverError(`RBAC must allow ${permission}; ${answer}`);
  if (status === 404) return new FatalDriverError(`${missing} (asked for ${permission}); ${answer}`);
  if (status === 503 && unavailable) return new Error(`${unavailable}; ${answer}`);
  const message = `${permission} failed; ${answer}`;
  if (status === 409 || status === 410) return new Outdated(message);
  return status >= 500 || status === 408 || status === 429 ? new Error(message) : new FatalDriverError(message);
}
