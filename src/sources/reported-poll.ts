import type { Intake } from '../ingest/intake.js';
import type { PollFault, PollOutcome } from '../model/poll-outcome.js';
import type { NodeRecord } from '../model/records.js';
import { type Revealed, withSecrets } from '../model/secret-text.js';
import type { OutboundPolicy } from '../net/outbound.js';
import type { Secrets } from '../store/secrets.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { SetupError } from './polling.js';

export interface Reach {
  outbound: OutboundPolicy;
  secrets: Secrets;
}

/** Says that the answer is partial. Call it before its samples are passed on. `metrics` are those that it concerns. */
export type NotePartial = (cause: string, metrics?: readonly string[]) => void;

interface ReportedPoll<Spec> extends Pick<PollOutcome, 'poll' | 'instance' | 'metrics'> {
  record: NodeRecord;
  spec: Spec;
}

/**
 * Runs a poll with its secrets read, and tells the policies how it ended. It throws whatever `status` should show: a
 * failure, the cause of a partial answer, or the warning that `read` returns of an answer that is whole.
 */
export async function runReported<Spec>(
  { record, spec, ...named }: ReportedPoll<Spec>,
  intake: Intake,
  secrets: Secrets,
  signal: AbortSignal,
  read: (revealed: Revealed<Spec>, notePartial: NotePartial) => Promise<string | undefined>,
): Promise<void> {
  const { tenant, deployment, node } = record;
  const note = (fault: PollFault | undefined, metrics = named.metrics): void => {
    if (!signal.aborted) intake.notePoll({ tenant, deployment, node, ...named, metrics, fault });
  };
  let hasSecrets = false;
  let partial: string | undefined;
  let warning: string | undefined;
  try {
    await withSecrets(spec, secrets.readerFor(record), async (revealed, mask) => {
      hasSecrets = true;
      const said = await read(revealed, (cause, metrics) => {
        if (partial !== undefined) return;
        partial = mask(cause);
        note({ quality: 'partial', cause: partial }, metrics);
      });
      warning = said && mask(said);
    });
  } catch (error) {
    const ours =
      !hasSecrets ||
      error instanceof SetupError ||
      error instanceof TidemarkError ||
      (error as NodeJS.ErrnoException).code === 'ERR_INVALID_URL';
    note({ quality: 'failed', cause: messageOf(error), ...(ours && { ours }) });
    throw error;
  }
  if (partial === undefined) note(undefined);
  if (partial ?? warning) throw new Error(partial ?? warning);
}
