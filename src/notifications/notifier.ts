import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Explanation } from '../model/explanation.js';
import type { ReceiverSpec } from '../model/notification-spec.js';
import type { Topology } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import type { Notices } from '../store/notices.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import { Courier, type Reach } from './courier.js';
import { OutboxTimes } from './outbox-times.js';
import { documentReceivers, type Receiver, serverReceivers, withoutRepeats } from './receivers.js';
import { Reporter } from './reporter.js';

const ROUND_SECONDS = 1;

interface Sources {
  /** The deployments that this process evaluates. */
  owned(): Iterable<Topology>;
  explain(ref: DeploymentRef): Iterable<Explanation>;
}

/** Tells receivers what has happened. It only reads what the engine and the workers leave, so none of them waits for it. */
export class Notifier {
  private reporters = new Map<string, Reporter>();
  private readonly serverWide: Receiver[];
  private readonly times: OutboxTimes;
  private readonly courier: Courier;
  private readonly loops: Loop[];

  constructor(
    specs: readonly ReceiverSpec[],
    private readonly sources: Sources,
    private readonly notices: Notices,
    reach: Reach,
    private readonly runtime: Runtime,
  ) {
    this.serverWide = serverReceivers(specs);
    this.times = new OutboxTimes(notices, runtime.clock);
    this.courier = new Courier(notices, this.times, this.serverWide, reach, runtime);
    const warn = (error: unknown): void =>
      runtime.log.warn({ cause: messageOf(error) }, 'notifications could not be gathered');
    this.loops = [
      repeat(runtime.clock, ROUND_SECONDS, (signal) => this.report(signal), warn),
      // The health check reports a store that is down.
      repeat(runtime.clock, ROUND_SECONDS, (signal) => this.courier.round(signal)),
    ];
  }

  /** Only of the document's own receivers: the server's are not its users' business. */
  async warningsOf(topology: Topology | undefined): Promise<string[]> {
    const receivers = topology ? documentReceivers(topology.deployment) : [];
    const outboxes = await Promise.all(receivers.map(({ address }) => this.notices.outbox(address)));
    return outboxes.flatMap((outbox, index) =>
      outbox?.failure ? `notifications.${index}: the last message was not delivered: ${outbox.failure}` : [],
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.loops.map((loop) => loop.stop()));
    await this.courier.stop();
  }

  private async report(signal: AbortSignal): Promise<void> {
    const { clock } = this.runtime;
    const earlier = this.reporters;
    const failures: unknown[] = [];
    this.reporters = new Map();
    for (const { deployment } of [...this.sources.owned()]) {
      const wanted = this.serverWide.length > 0 || deployment.spec.notifications?.length;
      if (signal.aborted || (!wanted && earlier.size === 0)) continue;
      const ref = { tenant: deployment.tenant, deployment: deployment.deployment };
      const key = `${deploymentKey(ref)}/${deployment.createdAt}`;
      const fail = (error: unknown): unknown => failures.push(error);
      if (!wanted) {
        // So that turning them on again does not send all that has happened since.
        if (earlier.has(key)) await this.notices.forget(ref).catch(fail);
        continue;
      }
      const reporter = earlier.get(key) ?? new Reporter(ref, this.notices, this.times, this.sources.explain, clock);
      this.reporters.set(key, reporter);
      if (!reporter.isDue(deployment)) continue;
      const receivers = withoutRepeats([...documentReceivers(deployment), ...this.serverWide]);
      await reporter.report(deployment, receivers).catch(fail);
      // SQLite answers without yielding, and the engine's tick must get its turn.
      await nextTurn();
    }
    if (failures.length > 0) throw failures[0];
  }
}
