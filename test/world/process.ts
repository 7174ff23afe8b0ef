import { noise } from './random.js';
import { waitFor } from './time.js';

/** The longest that a housekeeping loop sleeps while the store does not change. */
const LONGEST_NAP = 30;

/** One life of the server's process, and its clocks. Once it is dead, nothing wakes it. */
export class Process {
  /** The one that is running. A thread runs one world at a time. */
  static current: Process;
  dead = false;
  readonly startedAt: number;
  private napping: (() => void)[] = [];
  /** The loops that have napped since the store last changed, each by its signal. */
  private rested = new WeakSet<object>();
  private draws = 0;

  constructor(readonly world) {
    this.startedAt = world.time.now;
    Process.current = this;
  }

  now() {
    return this.world.wallClock();
  }

  monotonic() {
    return 1000 + this.world.time.now - this.startedAt;
  }

  random() {
    return noise(this.world.scenario.seed, 7, this.draws++);
  }

  after(seconds: number, fire: () => void) {
    return this.world.time.after(seconds, () => this.dead || fire());
  }

  /** A sleep of under a second ends at a whole second, so that no loop goes round more often than the engine ticks. */
  sleep(seconds: number, signal?: AbortSignal) {
    const now = this.now();
    const length = seconds > 0 && seconds < 1 ? Math.ceil(now + seconds - 0.0005) - now : seconds;
    return waitFor((wake) => this.after(seconds > 0 ? Math.max(0.001, length) : 0, wake), signal);
  }

  /** For the loops that run on real time, and look for what a change of the store has left to do. */
  nap(seconds: number, signal?: AbortSignal) {
    return waitFor((wake) => {
      const timer = this.after(this.rested.has(signal) ? Math.max(seconds, LONGEST_NAP) : seconds, wake);
      if (signal) this.rested.add(signal);
      this.napping.push(() => {
        if (timer.at > (this.world.time.now + seconds) * 1000) {
          timer.fire = undefined;
          this.after(seconds, wake);
        }
      });
    }, signal);
  }

  noteChange() {
    this.rested = new WeakSet();
    for (const rouse of this.napping.splice(0)) rouse();
  }
}
