import type { DeploymentRef } from '../model/sample.js';
import type { Fence } from '../store/leases.js';

/** One unbroken spell of owning some deployments. A new spell begins with new windows and timers. */
export interface Lease {
  /** Absent where the data folder's lock already rules out a rival. */
  fence: Fence | undefined;
  /** False while samples from before the spell are still being read. */
  ready: boolean;
}

/** Undefined for a deployment that this process does not evaluate. */
export type LeaseOf = (ref: DeploymentRef) => Lease | undefined;
