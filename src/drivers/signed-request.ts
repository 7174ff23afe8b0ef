import { createHmac } from 'node:crypto';
import { displayUrl, type OutboundRequest } from '../net/request.js';
import type { Clock } from '../util/clock.js';
import { quote } from '../util/text.js';
import { FatalDriverError, isRefusal, unanswered, waitAskedBy, withFacts } from './driver.js';
import type { Host } from './launch.js';

const RETRYABLE_REFUSALS = [408, 409, 425, 429];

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
