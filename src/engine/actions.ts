import { admitPolicyAction } from '../control/door.js';
import { type Findings, recordFindings } from '../control/findings.js';
import { moveShadow } from '../control/shadow.js';
import type { NodeRecord } from '../model/records.js';
import type { Firing } from '../policy/trigger-loop.js';
import type { Catalog } from '../store/catalog.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import { TidemarkError } from '../util/errors.js';
import type { Lease, LeaseOf } from './ownership.js';
import { admitTrigger } from './triggers.js';
import type { TickOutput, WatchedNode } from './watched-node.js';
import type { WatchedPolicy } from './watched-policy.js';

/** Takes what a tick has decided through the door. */
export class Actions {
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly leaseOf: LeaseOf,
    private readonly runtime: Runtime,
  ) {}

  async act({ node, ...action }: TickOutput['actions'][number]): Promise<void> {
    const { seen, decision } = action;
    const { fence } = this.leaseOf(seen) as Lease;
    const { tenant, deployment, from, to, dryRun, reasons } = decision;
    if (!dryRun) node.acting = true;
    try {
      const admit = seen.state.shadow && !dryRun ? moveShadow : admitPolicyAction;
      const execution = await this.store.change(seen, (change) => admit(change, action, fence));
      if (execution) {
        this.runtime.metrics.actions.inc({ direction: to > from ? 'out' : 'in' });
        this.runtime.log.info(
          { tenant, deployment, node: seen.node, from, to, execution: execution.id, reasons },
          'scaling',
        );
      }
      await this.catalog.refresh();
    } catch (error) {
      // It has been deleted since the tick.
      if (!(error instanceof TidemarkError && error.code === 'not_found_error')) throw error;
    } finally {
      if (!dryRun) node.acting = false;
    }
  }

  async record({ record, instances }: WatchedNode, findings: Findings, { fence }: Lease): Promise<void> {
    instances.recording = true;
    try {
      await this.store.change(
        record,
        async (change) => (await change.holdsLease(fence)) && recordFindings(change, findings),
      );
      await this.catalog.refresh();
    } finally {
      instances.recording = false;
    }
  }

  /** Each trigger has its own transaction, so that one's refusal takes nothing from another. */
  async fire(policy: WatchedPolicy, firing: Firing<NodeRecord>, { fence }: Lease): Promise<void> {
    const { metrics, log, clock } = this.runtime;
    const { ref, rule } = policy;
    policy.acting = true;
    try {
      let first = true;
      for (const trigger of firing.triggers) {
        try {
          const started = await this.store.change(ref, (change) =>
            admitTrigger(change, policy, firing, trigger, first, fence),
          );
          if (!started) break;
          if (first) policy.fired(firing.request, clock.now());
          first = false;
          if (rule.dryRun) continue;
          if (started.direction) metrics.actions.inc({ direction: started.direction });
          log.info(
            {
              ...ref,
              policy: rule.name,
              workflow: trigger.workflow,
              execution: started.id,
              cause: firing.request.message,
            },
            'triggering',
          );
        } catch (error) {
          if (!(error instanceof TidemarkError)) throw error;
          const events = policy.refused(
            firing.request,
            `${trigger.workflow} was refused: ${error.message}`,
            clock.now(),
          );
          if (events.length > 0) await this.store.note([], events);
        }
      }
      await this.catalog.refresh();
    } finally {
      policy.acting = false;
    }
  }
}
