import { watchForSteps } from '../model/clock-step.js';
import type { Outbox } from '../model/notice.js';
import type { Notices, OutboxChange } from '../store/notices.js';
import type { Clock } from '../util/clock.js';
import { pacer } from '../util/turns.js';

/** Replicas' clocks may differ by this much. */
const SKEW_SECONDS = 2;

/**
 * Outboxes are shared and outlive the process, so their times are the wall clock's. This moves them when that clock
 * steps, so that each wait keeps its length. An outbox says when it was written, so no replica moves it a second time.
 */
export class OutboxTimes {
  private readonly noticeStep: () => number;
  /** A step that not every outbox has followed yet, and the time just before it. At the start, any may have been missed. */
  private step: { by: number; from: number } | undefined = { by: 0, from: 0 };

  constructor(
    private readonly notices: Notices,
    private readonly clock: Clock,
  ) {
    this.noticeStep = watchForSteps(clock);
  }

  /** Every change of an outbox goes through this. */
  timed(change: (outbox: Outbox | undefined, now: number) => Outbox | undefined): OutboxChange {
    return (stored) => {
      const now = this.now();
      const changed = change(stored && this.moved(stored, now), now);
      return changed && { ...changed, writtenAt: now };
    };
  }

  /** Moves the outboxes that a step has left behind. It reads nothing unless there has been one. */
  async followStep(): Promise<void> {
    this.now();
    const { step } = this;
    if (!step) return;
    const pace = pacer();
    for await (const [address, outbox] of this.notices.outboxes()) {
      if (this.moved(outbox, this.now()) !== outbox)
        await this.notices.changeOutbox(
          address,
          this.timed((moved) => moved),
        );
      await pace();
    }
    if (this.step === step) this.step = undefined;
  }

  private now(): number {
    const by = this.noticeStep();
    const now = this.clock.now();
    if (by !== 0) {
      const total = by + (this.step?.by ?? 0);
      this.step = { by: total, from: now - total };
    }
    return now;
  }

  private moved(outbox: Outbox, now: number): Outbox {
    const { writtenAt = now, dueAt, paidUntil } = outbox;
    const { by = 0, from = 0 } = this.step ?? {};
    const isAhead = writtenAt > now + SKEW_SECONDS;
    if (!isAhead && !(by > 0 && writtenAt <= from)) return outbox;
    // Where a step back was not seen, the outbox counts as just written.
    const shift = isAhead ? Math.min(by, now - writtenAt) : by;
    return { ...outbox, dueAt: dueAt + shift, paidUntil: paidUntil + shift };
  }
}
