import * as z from 'zod';
import { instanceCount } from '../../model/schema-parts.js';
import { displayUrl, type OutboundRequest } from '../../net/request.js';
import { quote } from '../../util/text.js';
import type { DriverContext } from '../definition.js';
import type { CountChange, CountCode, TargetStatus } from '../driver.js';
import { sendSigned } from '../signed-request.js';
import type { WebhookDriverSpec } from './definition.js';

const names = z.array(z.string()).optional();
// A target may have a key `unready` of its own, such as a number, and that must not spoil its count.
const statusSchema = z.object({
  count: instanceCount,
  ready: names,
  unready: names.catch(undefined),
  draining: names.catch(undefined),
});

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
    { deployment, node, from, to, executionId, sequence, choice }: CountChange,
    signal: AbortSignal,
  ): Promise<void> => {
    const headers = {
      'Content-Type': 'application/json',
      // One install may set several nodes, and each needs a key of its own.
      'Idempotency-Key': `${executionId}:${node}`,
      'Tidemark-Sequence': String(sequence),
    };
    const { remove, keep } = choice ?? {};
    const body = JSON.stringify({ deployment, node, from, to, execution_id: executionId, remove, keep });
    await call({ method: 'POST', url: spec.url, headers, body }, signal);
  };

  const readStatus = async (url: string, signal: AbortSignal): Promise<TargetStatus> => {
    const text = await call({ method: 'GET', url }, signal);
    try {
      const { count, ready, unready, draining } = statusSchema.parse(JSON.parse(text));
      return { count, ready, unready, draining };
    } catch {
      throw new Error(`${displayUrl(url)} answered ${quote(text)}, which is not JSON such as {"count": 3}`);
    }
  };

  const { status_url: statusUrl } = spec;
  return { setCount, read: statusUrl === undefined ? undefined : (signal) => readStatus(statusUrl, signal) };
}
