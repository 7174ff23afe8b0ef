import type { Intake } from '../ingest/intake.js';
import { sourcePart } from '../model/authorship.js';
import type { PollFault, PollOutcome } from '../model/poll-outcome.js';
import type { NodeRecord } from '../model/records.js';
import { withSecrets } from '../model/secret-text.js';
import type { SourceUse } from '../model/source-spec.js';
import type { OutboundPolicy } from '../net/outbound.js';
import type { Secrets } from '../store/secrets.js';
import type { Clock } from '../util/clock.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { type NotePartial, SetupError } from './polling.js';

export interface PollServices {
  intake: Intake;
  outbound: OutboundPolicy;
  secrets: Secrets;
  clock: Clock;
}

interface ReportedPoll extends Pick<PollOutcome, 'poll' | 'instance' | 'metrics'> {
  record: NodeRecord;
  use: SourceUse;
}

/** By the code of Node's error, whose own words do not say what to change. */
const HINTS: [RegExp, string][] = [
  [/SELF_SIGNED|^UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)/, 'give the certificate of its authority as "ca"'],
  [/^HPE_INVALID_CONSTANT$/, "that port does not speak HTTP, so give that of the server's HTTP API"],
  [/^ECONNRESET$/, 'if that happens every time, the port may expect TLS'],
];

function addHint(error: unknown): void {
  if (!(error instanceof Error)) return;
  const hint = HINTS.find(([code]) => code.test((error as NodeJS.ErrnoException).code ?? ''))?.[1];
  if (hint) error.message += `; ${hint}`;
}

/**
 * Runs a poll with its author's rights and its secrets read, and tells the policies how it ended. It throws whatever
 * `status` should show: a failure, the cause of a partial answer, or the warning that `read` returns.
 */
export async function runReported(
  { record, use, poll, instance, metrics: given }: ReportedPoll,
  { intake, secrets }: PollServices,
  signal: AbortSignal,
  read: (revealed: SourceUse['spec'], notePartial: NotePartial) => Promise<string | undefined>,
): Promise<void> {
  const { tenant, deployment, node } = record;
  const note = (fault: PollFault | undefined, metrics = given): void => {
    if (!signal.aborted) intake.notePoll({ tenant, deployment, node, poll, instance, metrics, fault });
  };
  let hasSecrets = false;
  let partial: string | undefined;
  let warning: string | undefined;
  try {
    if (use.source?.power(use.spec))
      await secrets.judge.demandCode({ tenant, deployment, part: sourcePart(use).id }, `the ${use.source.key} source`);
    await withSecrets(use.spec, secrets.readerFor(record), async (revealed, mask) => {
      hasSecrets = true;
      const said = await read(revealed, (cause, metrics) => {
        if (partial !== undefined) return;
        partial = mask(cause);
        note({ quality: 'partial', cause: partial }, metrics);
      });
      warning = said && mask(said);
    });
  } catch (error) {
    addHint(error);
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
