import { accountOf } from '../access/accounts.js';
import { covers, type Standing } from '../access/standing.js';
import { partsOf, WHOLE } from '../model/authorship.js';
import { hasOneAuthor, isImmutable } from '../model/blueprint-spec.js';
import type { DeploymentRecord, NodeRecord } from '../model/records.js';
import type { Author } from '../store/authors.js';
import type { DeploymentChange } from '../store/change.js';
import type { SecretRecord } from '../store/secrets.js';
import { listNames } from '../util/text.js';
import { pacer } from '../util/turns.js';
import { type Call, userOf } from './route.js';

type Next = Pick<DeploymentRecord, 'spec' | 'baseDir'>;
type Signing = (change: DeploymentChange, next: Next, stored: NodeRecord[]) => Promise<void>;

/** The caller, as the author of what they are about to write. Not for use inside a transaction. */
export async function asAuthor(call: Call): Promise<Author> {
  await call.services.authority.accounts.enrol(userOf(call));
  return { ...accountOf(userOf(call)), inherited: null };
}

/**
 * Records the authors of an apply that has been vetted. The caller becomes the author of each new or changed part.
 * An unchanged part keeps its author, and so their rights, unless that author no longer has the rights that it needs.
 */
export async function signingFor(call: Call, secrets: ReadonlyMap<string, SecretRecord>): Promise<Signing> {
  const { authority, store } = call.services;
  const ref = call.deployment();
  const caller = await asAuthor(call);
  await authority.adopt(ref);
  // Login providers are queried before the transaction, which must not wait for them. Undefined where one is down.
  const standings = new Map<string, Standing | undefined>();
  for (const author of (await store.authors.all(ref)).values()) {
    const key = JSON.stringify(author);
    if (!standings.has(key)) standings.set(key, await authority.standingOf(ref, author).catch(() => undefined));
  }

  return async (change, next, stored) => {
    const before = change.deployment;
    const pace = pacer();
    const authors = await change.authors.all(ref);
    const present = new Set<string>();
    const nodes = stored.map(({ spec }) => spec);
    for (const { id } of before.revision === 1 ? [] : partsOf(before.spec, nodes)) {
      present.add(id);
      await pace();
    }
    const [signed, relieved] = [new Set<string>(), new Set<string>()];
    for (const part of partsOf(isImmutable(before) ? before.spec : next.spec)) {
      await pace();
      if (part.code && !call.may('run_code')) continue;
      const author = present.has(part.id) ? authors.get(part.id) : undefined;
      const key = JSON.stringify(author);
      const standing = standings.get(key);
      const lapsed = standings.has(key) && !(standing && covers(standing, part, secrets));
      // In another folder, a relative command is another program, so it counts as changed.
      const moved = part.code && next.baseDir !== before.baseDir;
      // An administrator's routine apply must not send someone's private secret where a third user chose.
      const foreign = part.secrets.some((name) => {
        const secret = secrets.get(name);
        return secret?.private && ![call.by, standing?.name ?? author?.username].includes(secret.created_by);
      });
      const vacant = !foreign && (lapsed || (author?.inherited && part.id !== WHOLE));
      if (!author || moved || vacant) signed.add(part.id);
      if (author && vacant && lapsed && (part.id !== WHOLE || hasOneAuthor(before.spec))) relieved.add(author.username);
    }
    await change.authors.set(ref, [...signed], caller);
    if (relieved.size > 0)
      await change.addEvents({
        type: 'author_changed',
        message: `${call.by} took over as the author from ${listNames([...relieved])}`,
      });
    // A running execution may hold any earlier version of a node.
    const unused = [...authors.keys()].filter((id) => !present.has(id) && !signed.has(id));
    if (unused.length > 0 && (await change.executions.active()).length === 0) await change.authors.forget(ref, unused);
  };
}
