import { randomUUID } from 'node:crypto';
import { Masker } from '../model/masking.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import { pacer } from '../util/turns.js';
import type { KeyRing } from './key-ring.js';
import type { Row } from './rows.js';
import { rowStatement } from './statement.js';
import { type Db, within } from './tables.js';

type Sealed = Pick<Row<'secrets'>, 'key' | 'sealed'>;

interface Known {
  ids: Set<string>;
  masker: Masker;
}

const MOST_REMEMBERED = 2000;
/** From this many values, or with one this long, a masker is got ready in turns, and not all at once by its first text. */
const MANY = 20;
const LONG = 64 * 1024;

const summarize = rowStatement((db, ref: DeploymentRef) =>
  db
    .selectFrom('held_secrets')
    .where(within(ref))
    .select(({ fn }) => [fn.countAll().as('count'), fn.max('id').as('last')]),
);

/**
 * Every value of a secret that a deployment has been given. A process, a log file or a runtime property may hold one
 * long after the secret has changed, so they are kept, sealed, for as long as the deployment is.
 */
export class HeldSecrets {
  private readonly known = new Map<string, { rows: string; read: Promise<Known> }>();

  constructor(
    private readonly db: Db,
    private readonly ring: KeyRing,
  ) {}

  async masker(ref: DeploymentRef): Promise<Masker> {
    // Rows are only added, and ids are random, so this also tells a new deployment from a deleted namesake.
    const [summary] = (await summarize(this.db, { tenant: ref.tenant, deployment: ref.deployment })).rows;
    const { count, last } = summary as NonNullable<typeof summary>;
    const [key, rows] = [deploymentKey(ref), `${count} ${last}`];
    if (last === null) {
      this.known.delete(key);
      return new Masker();
    }
    let known = this.known.get(key);
    if (known?.rows !== rows) {
      known = { rows, read: this.read(ref, known?.read) };
      this.known.delete(key);
      if (this.known.size >= MOST_REMEMBERED) this.known.delete(this.known.keys().next().value as string);
      this.known.set(key, known);
      known.read.catch(() => this.known.delete(key));
    }
    return (await known.read).masker;
  }

  /** The latest that this process has read, if it still has it. */
  async remembered(ref: DeploymentRef): Promise<Masker | undefined> {
    return (await this.known.get(deploymentKey(ref))?.read.catch(() => undefined))?.masker;
  }

  /** Must end before the value is handed out. */
  async hold(ref: DeploymentRef, secret: Sealed, value: string): Promise<void> {
    if (!(await this.masker(ref)).knows(value)) await this.add(ref, secret);
  }

  /** It needs no key. A deployment that has just been deleted is passed over. */
  async add(ref: DeploymentRef, { key, sealed }: Sealed): Promise<void> {
    await this.db
      .insertInto('held_secrets')
      .columns(['tenant', 'deployment', 'id', 'key', 'sealed'])
      .expression(
        this.db
          .selectFrom('deployments')
          .select(({ val }) => [
            'tenant',
            'deployment',
            val(randomUUID()).as('id'),
            val(key).as('key'),
            val(sealed).as('sealed'),
          ])
          .where(within(ref)),
      )
      .execute();
  }

  /** Seals them with the first key. One whose key is lost stays as it is. */
  async reseal(db: Db): Promise<void> {
    for (const row of await db.selectFrom('held_secrets').selectAll().execute()) {
      if (!this.ring.canOpen(row.sealed)) continue;
      const purpose = `${row.tenant}/${row.key}`;
      const sealed = this.ring.seal(this.ring.open(row.sealed, purpose), purpose);
      await db.updateTable('held_secrets').set({ sealed }).where(within(row)).where('id', '=', row.id).execute();
    }
  }

  /** Adds to the earlier masker, unless that was a deleted namesake's. */
  private async read(ref: DeploymentRef, before: Promise<Known> | undefined): Promise<Known> {
    const earlier = await before?.catch(() => undefined);
    const rows = await this.db.selectFrom('held_secrets').selectAll().where(within(ref)).execute();
    const same = earlier && rows.filter(({ id }) => earlier.ids.has(id)).length === earlier.ids.size;
    const { ids, masker } = same ? earlier : { ids: new Set<string>(), masker: new Masker() };
    const pace = pacer();
    for (const { id, key, sealed } of rows) {
      if (ids.has(id) || !this.ring.canOpen(sealed)) continue;
      masker.add(this.ring.open(sealed, `${ref.tenant}/${key}`));
      ids.add(id);
      if (rows.length >= MANY || sealed.length >= LONG) await masker.prepare();
      await pace();
    }
    return { ids, masker };
  }
}
