import type { History } from '../history/history.js';
import { InstanceGraph } from '../model/instance-graph.js';
import { suppliersOf } from '../model/trigger-rules.js';
import type { Catalog } from '../store/catalog.js';
import type { Models } from '../store/models.js';
import type { Background } from '../util/concurrency.js';
import { FairPool } from '../util/fair-share.js';
import { inTurns } from '../util/slices.js';
import { readPastLoad } from './past-load.js';
import type { WatchedNode } from './watched-node.js';

/** A crash loses at most twice this much learning. */
const SAVE_SECONDS = 300;
const RETRY_SECONDS = 10;
/** A policy is not saved until it has read history, so it does without after this many failures. */
const MOST_FAILURES = 30;

/** Gives the policies that learn their stored models, or else what history holds, and saves what they learn. */
export class ModelKeeper {
  private readonly dueAt = new WeakMap<WatchedNode, number>();
  private readonly retryAt = new WeakMap<WatchedNode, number>();
  private readonly failures = new WeakMap<WatchedNode, number>();
  private readonly studying = new FairPool(1);
  private attended = 0;
  /** Of the latest tick. */
  private now = 0;
  private stopped = false;

  constructor(
    private readonly models: Models,
    private readonly background: Background,
    private readonly history: History,
    private readonly catalog: Catalog,
  ) {}

  /** Cuts short the reading of history, which then starts again with the next owner. */
  stop(): void {
    this.stopped = true;
  }

  attend(node: WatchedNode, now: number): void {
    this.now = now;
    if (node.unrestored.size > 0 && now >= (this.retryAt.get(node) ?? now)) {
      this.retryAt.set(node, Number.POSITIVE_INFINITY);
      const restoring = this.restore(node).then(
        () => this.retryAt.delete(node),
        (error) => {
          this.retryAt.set(node, now + RETRY_SECONDS);
          throw error;
        },
      );
      this.background.add(restoring);
    }
    // Nodes that are taken up together save at different seconds.
    const due = this.dueAt.get(node) ?? now + SAVE_SECONDS + (this.attended++ % SAVE_SECONDS);
    this.dueAt.set(node, now < due ? due : now + SAVE_SECONDS);
    if (now >= due) this.save(node, now);
  }

  save(node: WatchedNode, now: number): void {
    for (const [policy, model] of node.evaluation.learners.flatMap((learner) => learner.models()))
      if (model.steps > 0 && !node.unrestored.has(policy))
        this.background.add(this.models.save(node.record, policy, model, now));
  }

  private async restore(node: WatchedNode): Promise<void> {
    const policies = [...node.unrestored];
    const stored = await this.models.of(node.record);
    for (const policy of policies) {
      const model = stored.get(policy);
      if (model && node.evaluation.learners.some((learner) => learner.restore(policy, model)))
        node.unrestored.delete(policy);
    }
    for (const policy of policies.filter((each) => node.unrestored.has(each))) {
      try {
        if (await this.studying.run(node.record, () => this.study(node, policy))) node.unrestored.delete(policy);
        this.failures.delete(node);
      } catch (error) {
        const failures = (this.failures.get(node) ?? 0) + 1;
        this.failures.set(node, failures % MOST_FAILURES);
        if (failures === MOST_FAILURES) node.unrestored.delete(policy);
        throw error;
      }
    }
  }

  /** Has a new policy learn from history. False where that was cut short, or the policy has come to read something else. */
  private async study(node: WatchedNode, policy: string): Promise<boolean> {
    const [study] = node.evaluation.learners.flatMap((learner) => learner.study(policy) ?? []);
    const topology = this.catalog.get(node.record);
    if (!study || !topology) return true;
    const { rule } = study;
    const { tenant, deployment } = node.record;
    const graph = await InstanceGraph.inTurns(topology);
    const nodes = [...new Set(rule.members.flatMap((member) => suppliersOf(graph, member)))];
    const query = { tenant, deployment, nodes, rule, now: this.now };
    const { start, loads } = await readPastLoad(this.history, query, () => !this.stopped);
    return !this.stopped && inTurns(study.learn(start, loads));
  }
}
