import type { AwsAccess } from '../model/aws-access.js';
import { AwsError, type SdkClient, type Service } from '../net/aws/sdk.js';
import { AwsSession } from '../net/aws/session.js';
import type { DriverContext } from './definition.js';
import {
  type CountChange,
  type CountCode,
  FatalDriverError,
  factsOf,
  type TargetStatus,
  unanswered,
  withFacts,
} from './driver.js';

/* What the drivers for AWS share: how a failed call counts, and whether a change may have begun. */

function driverError(error: unknown): unknown {
  if (!(error instanceof AwsError)) return error;
  const { kind, message, cause } = error;
  if (kind === 'unanswered') return Object.assign(unanswered('AWS', cause), { message });
  const Kind = kind === 'setup' || kind === 'refused' ? FatalDriverError : Error;
  return withFacts(new Kind(message), { unchanged: kind !== 'unknown' });
}

export class TargetSession extends AwsSession {
  mayHaveChanged = false;

  /** A call that changes the target. */
  async write<Client extends SdkClient>(
    service: Service<Client>,
    action: string,
    call: (client: Client) => Promise<{ $metadata: { requestId?: string } }>,
  ): Promise<void> {
    const { $metadata } = await this.call(service, action, call).catch((error: unknown) => {
      this.mayHaveChanged ||= !factsOf(driverError(error)).unchanged;
      throw error;
    });
    this.mayHaveChanged = true;
    // The SDK takes any 200 for a success, a proxy's page too.
    if (!$metadata.requestId) throw new Error(`${action}: the answer has no request ID, so it is not one of AWS's`);
  }
}

export interface AwsTarget {
  setCount(session: TargetSession, change: CountChange, signal: AbortSignal): Promise<void>;
  read(session: AwsSession): Promise<TargetStatus>;
  markUnhealthy?(session: TargetSession, instance: string): Promise<void>;
  obstacles?(session: AwsSession): Promise<string[]>;
}

export function awsCountCode(
  spec: AwsAccess & { request_timeout: number },
  { host: { outbound }, clock }: DriverContext,
  target: AwsTarget,
): CountCode {
  async function inSession<T>(
    signal: AbortSignal,
    patient: boolean,
    work: (session: TargetSession) => Promise<T>,
  ): Promise<T> {
    const session = new TargetSession(spec, { outbound, clock, timeout: spec.request_timeout, signal, patient });
    return work(session).catch((error: unknown) => {
      // The reason for an abort is shared with other calls, so it cannot carry this one's facts.
      signal.throwIfAborted();
      throw withFacts(driverError(error) as Error, { unchanged: !session.mayHaveChanged });
    });
  }
  const { markUnhealthy, obstacles } = target;
  return {
    setCount: (change, signal) => inSession(signal, true, (session) => target.setCount(session, change, signal)),
    markUnhealthy:
      markUnhealthy && ((name, signal) => inSession(signal, true, (session) => markUnhealthy(session, name))),
    obstacles: obstacles && ((signal) => inSession(signal, true, obstacles)),
    async read(signal) {
      const status = await inSession(signal, false, target.read);
      // A part of the status that was called off has not failed.
      signal.throwIfAborted();
      return status;
    },
  };
}
