import { statfsSync } from 'node:fs';
import type { ServiceStatus } from '../api/route.js';
import { LIMITS } from '../model/limits.js';
import type { Runtime } from '../telemetry/runtime.js';
import { plural } from '../util/text.js';

/** With less than this, an ordinary transaction may not fit. */
const LEAST_FREE_BYTES = 2 ** 20;
const WARN_SECONDS = 600;

/** A full database still answers reads, so only the file system can tell before a change fails. */
export function demandFreeSpace(folder: string): void {
  const { bavail, blocks, bsize } = statfsSync(folder);
  // Some network file systems give no sizes at all.
  if (blocks > 0 && bavail * bsize < LEAST_FREE_BYTES)
    throw new Error(`the disk is full: the data folder has ${Math.floor((bavail * bsize) / 1024)} KiB free`);
}

/** Returns a check that warns for ten minutes from when it finds that more samples have missed a full window. */
export function watchFullWindows({ metrics, clock }: Runtime): () => Promise<ServiceStatus[]> {
  let known = 0;
  let warnUntil = Number.NEGATIVE_INFINITY;
  return async () => {
    const missed =
      (await metrics.dropped.get()).values.find(({ labels }) => labels.cause === 'window_full')?.value ?? 0;
    if (missed > known) [known, warnUntil] = [missed, clock.monotonic() + WARN_SECONDS];
    if (clock.monotonic() > warnUntil) return [];
    const detail = `${plural(missed, 'sample')} did not reach a policy, since a window is at its limit of ${LIMITS.samplesPerWindow} samples or a node at its limit of ${LIMITS.reportersPerNode} reporters; shorten the window, or report less often`;
    return [{ name: 'windows', backend: 'memory', essential: false, healthy: true, detail }];
  };
}
