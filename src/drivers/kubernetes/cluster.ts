import type * as z from 'zod';
import { maskSecrets } from '../../model/secret-text.js';
import type { OutboundPolicy } from '../../net/outbound.js';
import { displayUrl, type Reply } from '../../net/request.js';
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
  /** What it asks for in RBAC's words, such as `"list" on pods in namespace "shop"`. */
  permission: string;
  /** What a 404 means. */
  missing: string;
}

/** What was read has changed since: a scale's resourceVersion (409), or a list's continue token (410). */
export class Outdated extends Error {}

const MOST_WAITS = 5;

/** One caller's requests to a Kubernetes API server. */
export class Cluster {
  /** The writes that were sent and not refused. Any of them may have been applied. */
  writes = 0;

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

  private async send({ path, body, patch }: ApiCall, { token, identity }: Credentials): Promise<Reply> {
    const { server, trust, serverName } = this.access;
    const { signal, timeout } = this;
    const headers = {
      accept: 'application/json',
      ...(body && { 'content-type': 'application/json' }),
      ...(patch && { 'content-type': 'application/merge-patch+json' }),
      ...(token && { authorization: `Bearer ${token}` }),
    };
    // The address may have a path of its own, as it does behind Rancher.
    const url = server.replace(/\/$/, '') + path;
    const method = body ? 'PUT' : patch ? 'PATCH' : 'GET';
    const request = { method, url, headers, body: JSON.stringify(body ?? patch), timeout, signal };
    if (body) this.writes++;
    const reply = await this.outbound.send({ ...request, trust, serverName, identity }).catch((error: unknown) => {
      signal.throwIfAborted();
      const failure = unanswered(displayUrl(server), error);
      if (body && factsOf(failure).unchanged) this.writes--;
      throw failure;
    });
    if (body && isRefusal(reply)) this.writes--;
    return reply;
  }
}

function refusal({ permission, missing }: ApiCall, reply: Reply, { token }: Credentials): Error {
  const { status } = reply;
  const said = truncate(maskSecrets(errorTextOf(reply), token ? [token] : []), 400);
  const answer = `Kubernetes answered ${status}${said && `: ${said}`}`;
  if (status === 401) return new FatalDriverError(`the credentials were not accepted for ${permission}; ${answer}`);
  if (status === 403) return new FatalDriverError(`RBAC must allow ${permission}; ${answer}`);
  if (status === 404) return new FatalDriverError(`${missing} (asked for ${permission}); ${answer}`);
  const message = `${permission} failed; ${answer}`;
  if (status === 409 || status === 410) return new Outdated(message);
  return status >= 500 || status === 408 || status === 429 ? new Error(message) : new FatalDriverError(message);
}
