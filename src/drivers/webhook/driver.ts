import { createHmac } from 'node:crypto';
import * as z from 'zod';
import { instanceCount } from '../../model/schema-parts.js';
import { displayUrl, type OutboundRequest } from '../../net/request.js';
import type { Clock } from '../../util/clock.js';
import { quote } from '../../util/text.js';
import type { DriverContext } from '../definition.js';
import {
  type CountChange,
  type CountCode,
  FatalDriverError,
  isRefusal,
  type TargetStatus,
  unanswered,
  waitAskedBy,
  withFacts,
} from '../driver.js';
import type { Host } from '../launch.js';
import type { WebhookDriverSpec } from './definition.js';

const RETRYABLE_REFUSALS = [408, 409, 425, 429];
const names = z.array(z.string()).optional();
// A target may have a key `unready` of its own, such as a number, and that must not spoil its count.
const statusSchema = z.object({ count: instanceCount, ready: names, unready: names.catch(undefined) });

/** The time is signed too, so a receiver can refuse a request that someone recorded and sends again. */
export function webhookSignature(secret: string, timestamp: string, body: string): string {
  return `sha256=${createHmac('sha256', secret).update(`${timestamp}.${body}`).digest('hex')}`;
}

/** Resolves to the text of a 2xx answer. A refusal that another try would only repeat is fatal. */
export async function sendSigned(
  request: OutboundRequest,
  secret: string,
  { outbound }: Host,
  clock: Clock,
): Promise<string> {
  const timestamp = String(Math.floor(clock.now()));
  const headers = {
    ...request.headers,
    'Tidemark-Timestamp': timestamp,
    'Tidemark-Signature': webhookSignature(secret, timestamp, request.body ?? ''),
  };
  const where = displayUrl(request.url);
  const reply = await outbound.send({ ...request, headers }).catch((error: unknown) => {
    request.signal?.throwIfAborted();
    throw unanswered(where, error);
  });
  const { status, text } = reply;
  if (status >= 200 && status < 300) return text;
  const message = `${where} answered ${status}${text && `: ${quote(text)}`}`;
  const Failure = status >= 500 || RETRYABLE_REFUSALS.includes(status) ? Error : FatalDriverError;
  throw withFacts(new Failure(message), { unchanged: isRefusal(reply), retryAfter: waitAskedBy(reply, clock.now()) });
}

export function webhookDriver(spec: WebhookDriverSpec, { deployment, host, clock }: DriverContext): CountCode {
  const call = (
    request: Pick<OutboundRequest, 'method' | 'url' | 'headers' | 'body'>,
    signal: AbortSignal,
  ): Promise<string> =>
    sendSigned(
      { ...request, headers: { ...spec.headers, ...request.headers }, timeout: spec.request_timeout, signal },
      spec.secret ?? deployment.webhookSecret,
      host,
      clock,
    );

  const setCount = async (
    { deployment, node, from, to, executionId, sequence }: CountChange,
    signal: AbortSignal,
  ): Promise<void> => {
    const headers = {
      'Content-Type': 'application/json',
      // One install may set several nodes, and each needs a key of its own.
      'Idempotency-Key': `${executionId}:${node}`,
      'Tidemark-Sequence': String(sequence),
    };
    const body = JSON.stringify({ deployment, node, from, to, execution_id: executionId });
    await call({ method: 'POST', url: spec.url, headers, body }, signal);
  };

  const readStatus = async (url: string, signal: AbortSignal): Promise<TargetStatus> => {
    const text = await call({ method: 'GET', url }, signal);
    try {
      const { count, ready, unready } = statusSchema.parse(JSON.parse(text));
      return { count, ready, unready };
    } catch {
      throw new Error(`${displayUrl(url)} answered ${quote(text)}, which is not JSON such as {"count": 3}`);
    }
  };

  const { status_url: statusUrl } = spec;
  return { setCount, read: statusUrl === undefined ? undefined : (signal) => readStatus(statusUrl, signal) };
}
