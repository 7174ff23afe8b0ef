import { sql } from 'kysely';
import type { DeploymentRef } from '../model/sample.js';
import type { Learned } from '../policy/learner.js';
import { type Db, within } from './tables.js';

type NodeRef = DeploymentRef & { node: string };

/** A detached policy's model is kept this long, in case the policy comes back. */
const KEPT_SECONDS = 30 * 86_400;

/** What policies have learned. */
export class Models {
  constructor(private readonly db: Db) {}

  async of(ref: NodeRef): Promise<Map<string, Learned>> {
    const rows = await this.db
      .selectFrom('models')
      .select(['policy', 'content'])
      .where(within(ref))
      .where('node', '=', ref.node)
      .execute();
    return new Map(rows.map(({ policy, content }) => [policy, JSON.parse(content) as Learned]));
  }

  /** A replica that has lost the node cannot put back an older model. */
  async save(ref: NodeRef, policy: string, model: Learned, now: number): Promise<void> {
    const { tenant, deployment, node } = ref;
    const learned = { source: model.source, steps: model.steps, content: JSON.stringify(model), saved_at: now };
    await this.db
      .insertInto('models')
      .values({ tenant, deployment, node, policy, ...learned })
      .onConflict((conflict) =>
        conflict
          .columns(['tenant', 'deployment', 'node', 'policy'])
          .doUpdateSet(learned)
          .where(sql<boolean>`models.steps < excluded.steps or models.source <> excluded.source`),
      )
      .execute();
    await this.db
      .deleteFrom('models')
      .where(within(ref))
      .where('saved_at', '<', now - KEPT_SECONDS)
      .execute();
  }
}
