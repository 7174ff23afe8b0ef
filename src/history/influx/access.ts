import type { Log } from '../../telemetry/log.js';
import { type Loop, repeat, systemClock } from '../../util/clock.js';
import { type InfluxConnection, Refusal } from './connection.js';

const CHECK_SECONDS = 5;
/** It needs the right to read, and finds nothing. */
const EMPTY_QUERY = 'SELECT "value" FROM "tidemark" WHERE time < 0 LIMIT 1';

/** Finds out whether InfluxDB lets this user read and write, before anything depends on it. */
export class InfluxAccess {
  fault: string | undefined;
  private readonly loop: Loop;

  constructor(
    private readonly connection: InfluxConnection,
    private readonly log: Log,
  ) {
    this.loop = repeat(
      systemClock,
      CHECK_SECONDS,
      (signal) => this.check(signal),
      () => undefined,
    );
  }

  stop(): Promise<void> {
    return this.loop.stop();
  }

  /** Any other failure is for the writer to report. */
  private async check(signal: AbortSignal): Promise<void> {
    const { connection } = this;
    const denial = (attempt: Promise<unknown>): Promise<Refusal | undefined> =>
      attempt.then(
        () => undefined,
        (error: unknown) => (error instanceof Refusal && [401, 403].includes(error.status) ? error : undefined),
      );
    const [read, write] = await Promise.all([
      denial(connection.run(EMPTY_QUERY, signal)),
      denial(connection.write(Buffer.alloc(0), signal)),
    ]);
    signal.throwIfAborted();
    const rights = [read && 'read', write && 'write'].filter(Boolean).join(' or ');
    const fault = rights
      ? `no permission to ${rights} "${connection.address.database}": ${connection.describe(write ?? read)}`
      : undefined;
    if (fault && fault !== this.fault) this.log.error({ cause: fault }, 'history is refused');
    this.fault = fault;
  }
}
