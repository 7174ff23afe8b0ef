import type { Runtime } from '../../telemetry/runtime.js';
import { type Loop, repeat, systemClock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import { Backlog, type Batch, halves } from './backlog.js';
import { type InfluxConnection, Refusal } from './connection.js';
import { createDatabaseStatement } from './schema.js';

const FLUSH_SECONDS = 1;
const LONGEST_BACKOFF = 5;
const LONGEST_RETRY_AFTER = 300;
const CLOSE_SECONDS = 2;
const TOO_LARGE = 413;
/** These are about the data, so sending it again cannot help. An operator can mend all else, a 401 or 404 too. */
const FINAL_STATUSES = [400, TOO_LARGE, 422];

/** The rest of the batch is written. Later versions have the second wording. */
const TOO_OLD = /partial write: (?:points beyond|dropped \d+ points outside) retention policy/;
const WARN_EVERY = 3600;

/** After a partial write, InfluxDB says how many points it left out. */
function linesLost({ detail }: Refusal, { lines }: Batch): number {
  return Math.min(lines, Number(/partial write.*dropped=(\d+)/s.exec(detail)?.[1] ?? lines));
}

/** Writes one batch at a time, so that the last value for a time wins. It keeps real time, as the network does. */
export class InfluxWriter {
  fault: string | undefined;
  private readonly backlog: Backlog;
  private readonly loop: Loop;
  private readonly abandoned = new AbortController();
  private sending: { position: number; done: Promise<void> } | undefined;
  private failures = 0;
  private warnedAt = Number.NEGATIVE_INFINITY;
  private throttled: { until: number; refusal: Refusal } | undefined;

  /** @param retention Seconds, for a database that has to be created. */
  constructor(
    private readonly connection: InfluxConnection,
    private readonly retention: number,
    bufferBytes: number,
    private readonly runtime: Runtime,
  ) {
    this.backlog = new Backlog(bufferBytes, (lines) => this.countDropped(lines));
    // A failure is already in `fault` and the log.
    this.loop = repeat(
      systemClock,
      () => this.pause(),
      () => this.flush(),
      () => undefined,
    );
  }

  add(line: string): void {
    if (this.abandoned.signal.aborted) this.countDropped(1);
    else this.backlog.add(line);
  }

  /** Resolves once each line added so far is written or counted as dropped. Rejects at the first failed attempt. */
  async flush(): Promise<void> {
    const goal = this.backlog.added;
    while ((this.sending ?? this.backlog).position < goal) {
      if (this.throttled && systemClock.monotonic() < this.throttled.until) throw this.throttled.refusal;
      if (!this.sending) {
        const batch = this.backlog.take() as Batch;
        const done = this.send(batch).finally(() => {
          this.sending = undefined;
        });
        this.sending = { position: batch.position, done };
      }
      await this.sending.done;
    }
  }

  async close(): Promise<void> {
    const abandon = (): void => this.abandoned.abort(new Error('Tidemark is stopping'));
    const timer = setTimeout(abandon, CLOSE_SECONDS * 1000);
    await this.loop.stop();
    await this.flush().catch(() => undefined);
    clearTimeout(timer);
    abandon();
    await this.sending?.done.catch(() => undefined);
    const samples = this.backlog.added - this.backlog.position;
    if (samples > 0) this.runtime.log.error({ samples, cause: this.fault }, 'history was left unwritten');
    this.backlog.dropAll();
  }

  private pause(): number {
    if (this.failures > 0) return Math.min(LONGEST_BACKOFF, 0.25 * 2 ** this.failures);
    return this.backlog.hasWholeBatch ? 0 : FLUSH_SECONDS;
  }

  private async send(batch: Batch): Promise<void> {
    try {
      await this.writeCreatingDatabase(batch.body);
      this.report(undefined);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : undefined;
      if (refusal?.status === TOO_LARGE && batch.lines > 1) return this.backlog.putBack(...halves(batch));
      const cause = this.connection.describe(error);
      if (refusal && TOO_OLD.test(refusal.detail)) this.reportTooOld(cause);
      else this.report(cause);
      if (!refusal || !FINAL_STATUSES.includes(refusal.status)) {
        this.backlog.putBack(batch);
        this.failures++;
        this.throttled = refusal && {
          until: systemClock.monotonic() + Math.min(refusal.retryAfter, LONGEST_RETRY_AFTER),
          refusal,
        };
        throw error;
      }
      this.countDropped(linesLost(refusal, batch));
    }
    this.failures = 0;
  }

  /** Creating only on a miss needs no right where the database exists, and mends one that was dropped. */
  private async writeCreatingDatabase(lines: Buffer): Promise<void> {
    const { connection, retention } = this;
    const { signal } = this.abandoned;
    try {
      await connection.write(lines, signal);
    } catch (error) {
      if (!connection.lacksDatabase(error)) throw error;
      await connection.run(createDatabaseStatement(connection.address.database, retention), signal).catch((cause) => {
        throw new Error(`${messageOf(error)}, and it cannot be created: ${messageOf(cause)}`);
      });
      await connection.write(lines, signal);
    }
  }

  private report(fault: string | undefined): void {
    if (fault && !this.fault) this.runtime.log.error({ cause: fault }, 'history cannot be written');
    if (!fault && this.fault) this.runtime.log.info('history is being written again');
    this.fault = fault;
  }

  /** Points older than InfluxDB keeps would have been deleted anyway, so they are no fault of history's. */
  private reportTooOld(cause: string): void {
    this.report(undefined);
    const now = systemClock.monotonic();
    if (now - this.warnedAt < WARN_EVERY) return;
    this.warnedAt = now;
    this.runtime.log.warn({ cause }, 'some samples are older than InfluxDB keeps them, and are left out of history');
  }

  private countDropped(samples: number): void {
    this.runtime.metrics.dropped.inc({ cause: 'history' }, samples);
  }
}
