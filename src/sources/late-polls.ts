import type { EventRecord } from '../model/records.js';
import type { NodeRef } from '../model/sample.js';
import type { Runtime } from '../telemetry/runtime.js';
import { behindMessage } from './poll-health.js';

const LOG_SECONDS = 60;
const RECORD_SECONDS = 1;
const MOST_RECORDED = 2000;

/** Makes late polls known. When one node's are behind, thousands may be, so events are stored together and the log has few lines. */
export class LatePolls {
  private readonly events: EventRecord[] = [];
  private loggedAt = Number.NEGATIVE_INFINITY;
  private takenAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly runtime: Runtime) {}

  /** @param waiting How many more polls wait for a slot. */
  note(
    { node: { tenant, deployment, node }, source }: { node: NodeRef; source: string },
    { waited, isNews }: { waited: number; isNews: boolean },
    waiting: number,
  ): void {
    const { clock, log, metrics } = this.runtime;
    metrics.latePolls.inc({ source });
    if (!isNews) return;
    if (clock.monotonic() >= this.loggedAt + LOG_SECONDS) {
      this.loggedAt = clock.monotonic();
      log.warn({ tenant, deployment, node, source, waited, waiting }, 'polls are behind');
    }
    const message = behindMessage(waited);
    this.events.push({ tenant, deployment, node, time: clock.now(), type: 'polls_behind', level: 'warning', message });
  }

  /** The events that are due to be stored, if any. @param now Monotonic. */
  takeEvents(now: number): EventRecord[] | undefined {
    if (this.events.length === 0 || now < this.takenAt + RECORD_SECONDS) return undefined;
    this.takenAt = now;
    return this.events.splice(0, MOST_RECORDED);
  }
}
