interface Timer {
  at: number;
  fire: (() => void) | undefined;
}

/** A world's true time, in seconds from its start. It jumps from one timer to the next. */
export class Time {
  private milliseconds = 0;
  /** The latest first. */
  private readonly timers: Timer[] = [];
  private stopped = false;

  get now() {
    return this.milliseconds / 1000;
  }

  /** Timers of one moment fire in the order in which they were set. Clearing `fire` cancels one. */
  after(seconds: number, fire: () => void) {
    const { timers } = this;
    const timer: Timer = { at: this.milliseconds + Math.max(0, Math.round(seconds * 1000)), fire };
    let index = timers.length;
    for (; index > 0 && timers[index - 1].at <= timer.at; index--) timers[index] = timers[index - 1];
    timers[index] = timer;
    return timer;
  }

  sleep(seconds: number, signal?: AbortSignal) {
    return waitFor((wake) => this.after(seconds, wake), signal);
  }

  stop() {
    this.stopped = true;
  }

  /** Fires the timers until `stop`. All the promises that one moment sets off have settled before `onRest` and the next. */
  run(onRest: () => void) {
    return new Promise<void>((resolve, reject) => {
      // A tick that a microtask asks for runs once no microtask is left.
      const settled = Promise.resolve();
      const askForTick = () => process.nextTick(next);
      const next = () => {
        try {
          onRest();
          let timer = this.timers.pop();
          while (timer && !timer.fire) timer = this.timers.pop();
          if (this.stopped || !timer) return resolve();
          this.milliseconds = timer.at;
          timer.fire();
          while (this.timers.at(-1)?.at === this.milliseconds) this.timers.pop().fire?.();
          settled.then(askForTick);
        } catch (error) {
          reject(error);
        }
      };
      settled.then(askForTick);
    });
  }
}

/** Each signal gets one listener, since adding and removing one for every sleep takes longer than a tick does. */
const sleepers = new WeakMap<AbortSignal, Set<(reason: unknown) => void>>();

function sleepersOf(signal: AbortSignal) {
  const known = sleepers.get(signal);
  if (known) return known;
  const all = new Set<(reason: unknown) => void>();
  sleepers.set(signal, all);
  signal.addEventListener('abort', () => {
    for (const reject of all) reject(signal.reason);
  });
  return all;
}

/** Resolves when `arm`'s argument is called, or rejects with the signal's reason. */
export function waitFor(arm: (wake: () => void) => unknown, signal?: AbortSignal) {
  return new Promise<void>((resolve, reject) => {
    if (!signal) return void arm(resolve);
    if (signal.aborted) return reject(signal.reason);
    const all = sleepersOf(signal).add(reject);
    arm(() => {
      all.delete(reject);
      resolve();
    });
  });
}
