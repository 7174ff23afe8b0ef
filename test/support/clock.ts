import { setImmediate as nextTurn } from 'node:timers/promises';

/** A clock that moves only when told to. */
export class ManualClock {
  private timers = new Set<{ at: number; fire: () => void }>();
  private stepped = 0;

  constructor(private time = Math.floor(Date.now() / 1000) - 7200) {}

  now() {
    return this.time + this.stepped;
  }

  /** Far from the wall clock, so that code which mixes the two fails. */
  monotonic() {
    return this.time - 1_000_000_000;
  }

  /** Sets the wall clock forward or back. No time passes, and no timer fires. */
  step(seconds: number) {
    this.stepped += seconds;
  }

  sleep(seconds: number, signal?: AbortSignal) {
    return new Promise<void>((resolve, reject) => {
      if (signal?.aborted) return reject(signal.reason);
      if (seconds <= 0) return resolve();
      const abort = () => {
        this.timers.delete(timer);
        reject(signal?.reason);
      };
      const fire = () => {
        signal?.removeEventListener('abort', abort);
        resolve();
      };
      const timer = { at: this.time + seconds, fire };
      this.timers.add(timer);
      signal?.addEventListener('abort', abort, { once: true });
    });
  }

  /** Jumps, and fires once each timer that came due on the way. */
  async advance(seconds: number) {
    this.time += seconds;
    for (const timer of [...this.timers].filter(({ at }) => at <= this.time)) {
      this.timers.delete(timer);
      timer.fire();
    }
    await nextTurn();
  }
}
