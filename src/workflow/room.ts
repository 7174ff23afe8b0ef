import type { NodeRecord } from '../model/records.js';
import type { Fleet } from './fleet.js';

const FULL = 'instances that could not be deleted take up the room below the maximum';

/** The room below a node's maximum. An instance that could not be removed may still exist, so it takes up some. */
export class Room {
  /** Why an instance could not be removed. */
  stuck: string | undefined;

  constructor(
    private readonly fleet: Fleet,
    private readonly record: NodeRecord,
    private readonly signal: AbortSignal,
  ) {}

  /** How many instances the node would have above its maximum, with all that are planned. */
  private get excess(): number {
    const { graph } = this.fleet;
    const { node, spec } = this.record;
    const parents = spec.parent === undefined ? 1 : graph.instancesOf(spec.parent).length;
    return Math.max(0, graph.instancesOf(node).length - spec.instances.max * parents);
  }

  /** Those of the leftovers that must go for the planned instances to fit. Any that never started come first. */
  inTheWay(leftovers: readonly string[]): string[] {
    return this.fleet.graph
      .named(leftovers)
      .sort((a, b) => (a.startedAt ?? 0) - (b.startedAt ?? 0))
      .slice(0, this.excess)
      .map(({ instance }) => instance);
  }

  async clear(leftovers: readonly string[]): Promise<void> {
    this.stuck = await this.fleet.takeDown(leftovers, { signal: this.signal, onFailure: 'insist', keep: false });
  }

  /**
   * Brings up new instances within the maximum, and returns the first failure.
   * @param writtenOff Those that failed to stop and fell silent. They are stopped only where their room is needed.
   * @param failed As for `Fleet.bringUp`. If given, those that fit are brought up even where the rest do not.
   */
  async fill(
    added: readonly string[],
    writtenOff: readonly string[],
    failed?: Set<string>,
  ): Promise<string | undefined> {
    const { fleet, signal } = this;
    const fitting = (): string[] => added.slice(0, Math.max(0, added.length - this.excess));
    if (fitting().length === added.length || (this.stuck === undefined && writtenOff.length === 0))
      return fleet.bringUp(added, failed);

    // A stop may wait long for a job to end, and those that fit already need not wait with it.
    const early = failed ? fitting() : [];
    const bringUpRest = async (): Promise<string | undefined> => {
      for (const name of writtenOff) {
        if (this.excess === 0) break;
        // It may be at work, so it is not deleted until it does stop.
        const failure = await fleet.takeDown([name], { signal, onFailure: 'stop', keep: false, leftover: true });
        this.stuck = failure ?? this.stuck;
      }
      const full = this.excess > 0 ? `${FULL}: ${this.stuck}` : undefined;
      if (full && !failed) return full;
      return (await fleet.bringUp(fitting().slice(early.length), failed)) ?? full;
    };
    const both = [fleet.bringUp(early, failed), bringUpRest()];
    await Promise.allSettled(both);
    return (await Promise.all(both)).find((failure) => failure !== undefined);
  }
}
