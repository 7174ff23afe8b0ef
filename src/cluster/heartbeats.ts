import { systemClock } from '../util/clock.js';

/** Each replica sends one through Redis every second. */
export interface Heartbeat {
  from: string;
  /** Whether Redis has lately refused it a write. */
  failing: boolean;
}

const SILENT_SECONDS = 4;
/** A load balancer goes on sending to a dead replica until its health check fails, and what goes there over UDP is lost. */
const AFTER_DEATH_SECONDS = 30;

/** Tells when another replica takes samples and may not be passing them on: it is cut off from Redis, or has died. */
export class Heartbeats {
  private readonly heard = new Map<string, Heartbeat & { at: number }>();
  private diedAt = Number.NEGATIVE_INFINITY;

  /** Whether one has lately fallen silent and then lost its place, as it would not in a clean stop. */
  get hasLostOne(): boolean {
    return systemClock.monotonic() < this.diedAt + AFTER_DEATH_SECONDS;
  }

  hear(beat: Heartbeat): void {
    this.heard.set(beat.from, { ...beat, at: systemClock.monotonic() });
  }

  /** One that has never been heard is still starting, and takes no samples yet. */
  troubleAmong(replicas: readonly string[]): string | undefined {
    const now = systemClock.monotonic();
    let trouble: string | undefined;
    for (const [replica, { failing, at }] of this.heard) {
      const isSilent = now - at > SILENT_SECONDS;
      if (!replicas.includes(replica)) {
        this.heard.delete(replica);
        if (isSilent) this.diedAt = now;
      } else if (failing) trouble = 'a replica cannot write to Redis';
      else if (isSilent) trouble = 'a replica is not heard through Redis';
    }
    return trouble ?? (this.hasLostOne ? 'a replica has died' : undefined);
  }
}
