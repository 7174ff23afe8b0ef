import type { AwsAccess } from '../model/aws-access.js';
import { AwsError } from '../net/aws/sdk.js';
import { AwsSession } from '../net/aws/session.js';
import { TidemarkError } from '../util/errors.js';
import { pollTimeout, type QueryPoll, SetupError } from './polling.js';

/** Runs one poll's calls. Credentials, rights and the outbound policy say nothing of the target's health. */
export async function queryAws<Result>(
  spec: AwsAccess & { interval: number },
  { outbound, clock, signal }: QueryPoll,
  work: (session: AwsSession) => Promise<Result>,
): Promise<Result> {
  try {
    return await work(new AwsSession(spec, { outbound, clock, signal, timeout: pollTimeout(spec.interval) }));
  } catch (error) {
    const ours = error instanceof AwsError && (error.kind === 'setup' || error.cause instanceof TidemarkError);
    throw ours ? new SetupError(error.message) : error;
  }
}
