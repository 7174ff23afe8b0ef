import { systemClock } from '../util/clock.js';

/** Each replica sends one through Redis every second. */
export interface Heartbeat {
  from: string;
  /** Whether Redis has lately refused it a write. */
  failing: boolean;
}

const SILENT_SECONDS = 4;

/** Tells when another replica takes samples and may not be passing them on: it is cut off from Redis, or has died. */
export class Heartbeats {
  private readonly heard = new Map<string, Heartbeat & { at: number }>();

  hear(beat: Heartbeat): void {
    this.heard.set(beat.from, { ...beat, at: systemClock.monotonic() });
  }

  /** One that has never been heard is still starting, and takes no samples yet. */
  troubleAmong(replicas: readonly string[]): string | undefined {
    const now = systemClock.monotonic();
    let trouble: string | undefined;
    for (const [replica, { failing, at }] of this.heard) {
      if (!replicas.includes(replica)) this.heard.delete(replica);
      else if (failing) trouble = 'a replica cannot write to Redis';
      else if (now - at > SILENT_SECONDS) trouble = 'a replica is not heard through Redis';
    }
    return trouble;
  }
}
