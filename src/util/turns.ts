import { setImmediate as nextTurn } from 'node:timers/promises';
import { FairQueue, type Owner } from './fair-share.js';

/** How long work may keep the event loop before timers and other requests get it. */
export const TURN_MS = 10;

/** For a long loop: awaiting what it returns lets the event loop go round, if that is due. */
export function pacer(): () => Promise<void> | undefined {
  let yieldedAt = performance.now();
  const giveWay = async (): Promise<void> => {
    await nextTurn();
    yieldedAt = performance.now();
  };
  return () => (performance.now() - yieldedAt > TURN_MS ? giveWay() : undefined);
}

const ANYONE: Owner = { tenant: '' };

/**
 * Runs pieces of blocking work, and lets the event loop go round between them. Owners take turns, and each one's
 * pieces keep their order. It keeps real time.
 */
export class Turns {
  private readonly pieces = new FairQueue<{ since: number; start(): void }>(1);
  private running = false;
  private spent = 0;

  /** Seconds for which the owner's oldest piece has waited. */
  delayOf(owner: Owner): number {
    const oldest = this.pieces.firstOf(owner);
    return oldest ? (performance.now() - oldest.since) / 1000 : 0;
  }

  /** The turn ends when `work` returns, not when its promise settles. */
  run<T>(work: () => Promise<T>, owner = ANYONE): Promise<T> {
    return new Promise((resolve) => {
      this.pieces.add(owner, { since: performance.now(), start: () => resolve((async () => work())()) });
      if (!this.running) void this.drain();
    });
  }

  private async drain(): Promise<void> {
    this.running = true;
    while (this.pieces.waiting > 0) {
      if (this.spent >= TURN_MS) {
        await nextTurn();
        this.spent = 0;
      }
      const began = performance.now();
      const piece = this.pieces.next();
      piece?.item.start();
      piece?.release();
      this.spent += performance.now() - began;
    }
    this.running = false;
  }
}
