import { send } from '../../net/request.js';
import { type Loop, repeat, systemClock } from '../../util/clock.js';

/** Sends `rate` requests a second, in turn to each of `ports`, as a load balancer would. */
export class Load {
  rate = 0;
  ports: number[] = [];
  answered = 0;
  private sent = 0;
  private owed = 0;
  private lastRound = systemClock.monotonic();
  private readonly loop: Loop = repeat(systemClock, 0.05, async () => this.round());

  stop(): Promise<void> {
    return this.loop.stop();
  }

  private round(): void {
    const now = systemClock.monotonic();
    this.owed += Math.min(1, now - this.lastRound) * this.rate;
    this.lastRound = now;
    for (; this.owed >= 1; this.owed--) {
      const port = this.ports[this.sent++ % this.ports.length];
      if (port === undefined) continue;
      // A request that meets an instance being stopped is simply not counted.
      send({ method: 'GET', url: `http://127.0.0.1:${port}/`, timeout: 2 }).then(
        () => this.answered++,
        () => undefined,
      );
    }
  }
}
