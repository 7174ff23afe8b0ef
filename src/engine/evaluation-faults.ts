import type { EventRecord } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import type { Runtime } from '../telemetry/runtime.js';
import { messageOf } from '../util/errors.js';

/** A fault that has not come up for this long is over, and is news if it comes again. */
const FORGET_SECONDS = 60;

/** Keeps an exception in one deployment from reaching the others, and makes it known. */
export class EvaluationFaults {
  private readonly latest = new Map<string, { message: string; at: number }>();

  constructor(
    private readonly runtime: Runtime,
    private readonly record: (event: EventRecord) => void,
  ) {}

  /** Undefined where `work` throws. */
  contain<T>({ tenant, deployment }: DeploymentRef, work: () => T): T | undefined {
    try {
      return work();
    } catch (err) {
      const { clock, log, metrics } = this.runtime;
      const ref = { tenant, deployment };
      const message = `some of its policies could not be evaluated, and do not act: ${messageOf(err)}`;
      metrics.evaluationFailures.inc();
      if (this.warningsOf(ref).length === 0) {
        log.error({ err, ...ref }, 'an evaluation failed');
        this.record({ ...ref, time: clock.now(), type: 'evaluation_failed', level: 'error', message });
      }
      this.latest.set(deploymentKey(ref), { message, at: clock.monotonic() });
      return undefined;
    }
  }

  warningsOf(ref: DeploymentRef): string[] {
    const fault = this.latest.get(deploymentKey(ref));
    if (fault && this.runtime.clock.monotonic() < fault.at + FORGET_SECONDS) return [fault.message];
    this.latest.delete(deploymentKey(ref));
    return [];
  }
}
