import { partsOf, WHOLE } from '../model/authorship.js';
import { hasOneAuthor, isImmutable } from '../model/blueprint-spec.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Author } from '../store/authors.js';
import type { Secrets } from '../store/secrets.js';
import type { Store } from '../store/store.js';
import { addTo } from '../util/collections.js';
import { pacer } from '../util/turns.js';
import { type Accounts, accountOf } from './accounts.js';
import type { UserPrincipal } from './chain.js';
import { DATABASE } from './database-provider.js';
import { covers, markOf, type Standing } from './standing.js';

interface Means {
  store: Store;
  secrets: Secrets;
  accounts: Accounts;
  standingOf(user: UserPrincipal): Promise<Standing>;
}

/**
 * Gives authors to a deployment that 0.1.0 stored, which recorded only who made it and, in an event, who last applied it.
 * A part goes to one of them who may still do what it does. Any other part keeps the rights that it has been using.
 */
export async function adopt(ref: DeploymentRef, { store, secrets, accounts, standingOf }: Means): Promise<void> {
  const [topology] = await store.topologies([ref]);
  if (!topology) return;
  const { spec, createdBy, createdAt, updatedAt } = topology.deployment;
  const immutable = isImmutable(topology.deployment);
  const candidate = async (name: string, at: number): Promise<{ author: Author; standing: Standing }[]> => {
    const user = await accounts.named(name);
    const namesake = user?.provider === DATABASE && ((await store.people.user(name))?.createdAt ?? 0) > at;
    return user && !namesake
      ? [{ author: { ...accountOf(user), inherited: null }, standing: await standingOf(user) }]
      : [];
  };
  const untouched = immutable || updatedAt === createdAt;
  const lastApply = untouched ? { by: createdBy, at: createdAt } : await store.authors.lastApply(ref);
  const creator = await candidate(createdBy, createdAt);
  const applier = lastApply ? await candidate(lastApply.by, lastApply.at) : [];
  const existing = new Map((await secrets.list(ref.tenant)).map((secret) => [secret.key, secret]));
  // Such a spec may compute a secret's name, so it could be using any secret of its creator's.
  const makers = hasOneAuthor(spec) ? [...existing.values()].filter((each) => each.created_by === createdBy) : [];

  const parts = new Map<string, string[]>();
  const named = new Set<string>();
  const pace = pacer();
  const nodes = topology.nodes.map((node) => node.spec);
  for (const part of partsOf(spec, nodes)) {
    // Whoever applied it last could use all of its secrets, but someone else may have put its commands there.
    const sure = lastApply !== undefined && (!part.code || immutable);
    const fit = [...applier, ...(sure ? [] : creator)].find(({ standing }) => covers(standing, part, existing));
    const kept = [
      ...part.secrets.flatMap((key) => existing.get(key) ?? []),
      ...(part.id === WHOLE ? makers : []),
    ].filter((secret) => secret.private && !(sure && applier[0]?.standing.sees(secret) === false));
    const author = fit?.author ?? { provider: '', username: createdBy, inherited: JSON.stringify(kept.map(markOf)) };
    addTo(parts, JSON.stringify(author), part.id);
    for (const key of part.secrets) named.add(key);
    await pace();
  }
  await secrets.assumeHeld(ref, [...named]);
  await store.authors.adopt(
    ref,
    createdAt,
    [...parts].map(([author, ids]) => [[...new Set(ids)], JSON.parse(author) as Author]),
  );
}
