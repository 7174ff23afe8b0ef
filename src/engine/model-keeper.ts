import type { History } from '../history/history.js';
import type { Catalog } from '../store/catalog.js';
import type { Models } from '../store/models.js';
import type { Background } from '../util/concurrency.js';
import type { WatchedNode } from './watched-node.js';

/** A crash loses at most twice this much learning. */
const SAVE_SECONDS = 300;
const RETRY_SECONDS = 10;

/** Moves the models that policies learn between the nodes under evaluation and the store. */
export class ModelKeeper {
  private readonly dueAt = new WeakMap<WatchedNode, number>();
  private readonly retryAt = new WeakMap<WatchedNode, number>();
  private attended = 0;

  constructor(
    private readonly models: Models,
    private readonly background: Background,
    readonly history?: History,
    readonly catalog?: Catalog,
  ) {}

  attend(node: WatchedNode, now: number): void {
    if (node.unrestored.size > 0 && now >= (this.retryAt.get(node) ?? now)) {
      this.retryAt.set(node, now + RETRY_SECONDS);
      this.background.add(this.restore(node));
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
      if (model) for (const learner of node.evaluation.learners) learner.restore(policy, model);
      node.unrestored.delete(policy);
    }
  }
}
