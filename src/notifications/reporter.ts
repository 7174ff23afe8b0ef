import { isDeepStrictEqual } from 'node:util';
import type { Explanation } from '../model/explanation.js';
import type { Notice } from '../model/notice.js';
import type { NoticeKind } from '../model/notification-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Ending, Notices, OutboxChange, Progress } from '../store/notices.js';
import { BATCH_ROWS } from '../store/tables.js';
import type { Clock } from '../util/clock.js';
import { groupBy } from '../util/collections.js';
import { pacer } from '../util/turns.js';
import { actionNotice, CONDITIONS, conditionNotice, failureNotice, holds, workOf } from './news.js';
import { post } from './outbox.js';
import type { OutboxTimes } from './outbox-times.js';
import type { Receiver } from './receivers.js';

const LOOK_SECONDS = 5;
/** A condition must be gone for this long, or for its `after` if that is less, to have cleared. */
const CLEAR_SECONDS = 60;
/** An execution that ended longer ago than this is no news. A failure after so long without one is news again. */
const STALE_SECONDS = 3600;
const FAILURE_KEPT = 7 * 86_400;
/** How far back the first look goes, for what ended while the deployment was being taken up. */
const FIRST_LOOK_BACK = 10;
/** Saves of one instant are given times a little apart, which lie after that instant's events. */
const SAVE_LEAD = 0.001;

interface Draft extends Progress {
  posts: [Receiver, Notice][];
  /** The keys in `told` of the failures that were just read. */
  failures: string[];
}

/** Turns one deployment's ended executions and lasting conditions into notices in their outboxes. */
export class Reporter {
  private revision: number | undefined;
  private progress: Progress | undefined;
  /** This and the other times kept here are monotonic. */
  private lookAt = Number.NEGATIVE_INFINITY;
  /** When nothing was left to read. What has ended since is that recent, whatever the wall clock says. */
  private caughtUpAt = Number.NEGATIVE_INFINITY;
  /** By their keys in `told`, when failures were last seen here. */
  private readonly failedAt = new Map<string, number>();
  /** By node and condition, since when it has held or not held. */
  private spells = new Map<string, { holding: boolean; since: number }>();

  constructor(
    private readonly ref: DeploymentRef,
    private readonly notices: Notices,
    private readonly times: OutboxTimes,
    private readonly explain: (ref: DeploymentRef) => Iterable<Explanation>,
    private readonly clock: Clock,
  ) {}

  isDue({ revision }: DeploymentRecord): boolean {
    return revision !== this.revision || this.clock.monotonic() >= this.lookAt;
  }

  /** Reads the store only where the deployment has changed, and writes only where there is something new. */
  async report(deployment: DeploymentRecord, receivers: readonly Receiver[]): Promise<void> {
    const { ref, notices, clock } = this;
    const now = clock.now();
    const changed = deployment.revision !== this.revision;
    this.revision = undefined;
    if (changed) this.progress = await notices.progress(ref);
    const event =
      this.progress?.event ??
      (await notices.lastEventBefore(
        ref,
        Math.max(Math.min(deployment.updatedAt - SAVE_LEAD, now), now - FIRST_LOOK_BACK),
        now + FIRST_LOOK_BACK,
      ));
    const draft: Draft = {
      event,
      told: stillOfUse(this.progress?.told ?? {}, deployment, receivers, now),
      posts: [],
      failures: [],
    };
    const endings = changed ? await notices.endingsAfter(ref, event) : [];
    for (const ending of endings) this.noteEnding(ending, receivers, draft, now);
    if (clock.monotonic() >= this.lookAt) await this.noteConditions(receivers, draft, now);

    const { posts, failures, ...progress } = draft;
    const news = posts.length > 0 || !isDeepStrictEqual(progress, this.progress);
    if (news && !(await notices.advance(ref, this.progress, progress, outboxChanges(posts, this.times)))) return;
    if (news) this.progress = progress;
    for (const key of failures) this.failedAt.set(key, clock.monotonic());
    for (const key of this.failedAt.keys()) if (!(key in progress.told)) this.failedAt.delete(key);
    // A full batch may have more behind it.
    if (endings.length === BATCH_ROWS) return;
    this.revision = deployment.revision;
    this.caughtUpAt = clock.monotonic();
  }

  private noteEnding(ending: Ending, receivers: readonly Receiver[], draft: Draft, now: number): void {
    draft.event = ending.event;
    const recently = this.clock.monotonic() - STALE_SECONDS;
    if (ending.dry_run || (ending.time < now - STALE_SECONDS && this.caughtUpAt < recently)) return;
    const failed = ending.status === 'failed';
    for (const receiver of wanting('failure', receivers)) {
      const key = keyOf(receiver, 'failure', workOf(ending));
      const last = draft.told[key];
      const seenAt = draft.failures.includes(key) ? undefined : this.failedAt.get(key);
      const isRepeat =
        last !== undefined && (seenAt === undefined ? last >= ending.time - STALE_SECONDS : seenAt >= recently);
      if (failed ? !isRepeat : last !== undefined) draft.posts.push([receiver, failureNotice(this.ref, ending)]);
      if (failed) {
        draft.told[key] = ending.time;
        draft.failures.push(key);
      } else delete draft.told[key];
    }
    const action = failed ? undefined : actionNotice(this.ref, ending);
    if (action) for (const receiver of wanting('action', receivers)) draft.posts.push([receiver, action]);
  }

  private async noteConditions(receivers: readonly Receiver[], { told, posts }: Draft, now: number): Promise<void> {
    const elapsed = this.clock.monotonic();
    this.lookAt = elapsed + LOOK_SECONDS;
    const earlier = this.spells;
    this.spells = new Map();
    const wanted = CONDITIONS.filter((condition) => wanting(condition, receivers).length > 0);
    if (wanted.length === 0) return;
    const pace = pacer();
    for (const explanation of this.explain(this.ref)) {
      await pace();
      for (const condition of wanted) {
        const holding = holds(condition, explanation);
        if (holding === undefined) continue;
        const name = `${explanation.node_id}/${condition}`;
        const before = earlier.get(name);
        const since = before?.holding === holding ? before.since : elapsed;
        this.spells.set(name, { holding, since });
        for (const receiver of wanting(condition, receivers)) {
          const key = keyOf(receiver, condition, explanation.node_id);
          const needed = holding ? receiver.after : Math.min(receiver.after, CLEAR_SECONDS);
          if (holding === key in told || elapsed - since < needed) continue;
          posts.push([receiver, conditionNotice(this.ref, condition, holding, explanation)]);
          if (holding) told[key] = now;
          else delete told[key];
        }
      }
    }
  }
}

function wanting(kind: NoticeKind, receivers: readonly Receiver[]): Receiver[] {
  return receivers.filter(({ events }) => events.includes(kind));
}

function keyOf({ address }: Receiver, kind: NoticeKind, subject: string): string {
  return `${address}/${kind}/${subject}`;
}

/** Without what concerns a receiver or a node that is gone, or a failure of long ago. */
function stillOfUse(
  told: Progress['told'],
  { spec }: DeploymentRecord,
  receivers: readonly Receiver[],
  now: number,
): Progress['told'] {
  return Object.fromEntries(
    Object.entries(told).filter(([key, time]) => {
      const [address, kind, subject] = key.split('/') as [string, NoticeKind, string];
      const current = kind === 'failure' ? time > now - FAILURE_KEPT : Object.hasOwn(spec.nodes, subject);
      return current && wanting(kind, receivers).some((receiver) => receiver.address === address);
    }),
  );
}

function outboxChanges(posts: Draft['posts'], times: OutboxTimes): Map<string, OutboxChange> {
  const changes = new Map<string, OutboxChange>();
  for (const [address, ofAddress] of groupBy(posts, ([receiver]) => receiver.address)) {
    const [{ destination, serverWide }] = ofAddress[0] as [Receiver, Notice];
    const added = ofAddress.map(([, notice]) => notice);
    changes.set(
      address,
      times.timed((outbox, now) => post(outbox, serverWide ? undefined : destination, added, now)),
    );
  }
  return changes;
}
