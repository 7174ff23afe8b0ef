import type { Batch, Destination, Notice, Outbox } from '../model/notice.js';
import type { NoticeKind } from '../model/notification-spec.js';
import { groupBy } from '../util/collections.js';

/* When an address gets its next message, and what is in it. Time is an argument. */

const GATHER_SECONDS = 5;
const MOST_NOTICES = 20;
/** An address gets this many messages without waiting, and then one in each interval. */
const BURST = 5;
const INTERVAL = 60;
/** Well past a request's timeout. After it, the replica that was sending is taken to have died. */
const CLAIM_SECONDS = 60;
const MOST_ATTEMPTS = 8;
const FIRST_RETRY = 5;
const LONGEST_RETRY_AFTER = 3600;
const KEPT_IDLE = 86_400;

export interface Failure {
  message: string;
  /** Whether trying again cannot help. */
  final: boolean;
  retryAfter?: number;
}

function countIn(heldBack: Batch['heldBack'], kind: NoticeKind, count = 1): void {
  heldBack[kind] = (heldBack[kind] ?? 0) + count;
}

function allowedAt({ paidUntil }: Outbox): number {
  return paidUntil - (BURST - 1) * INTERVAL;
}

/** Those of the owner that has the most. Of equals, the one with the oldest. */
function ofFullest(notices: readonly Notice[], owner: 'tenant' | 'deployment'): Notice[] {
  const groups = [...groupBy(notices, (notice) => notice[owner]).values()];
  return groups.reduce((fullest, group) => (group.length > fullest.length ? group : fullest));
}

/** The tenant with the most gives up an action, since trouble matters more: the oldest, of the deployment with the most. */
function leastMissed(notices: readonly Notice[]): Notice {
  const ofTenant = ofFullest(notices, 'tenant');
  const actions = ofTenant.filter(({ event }) => event === 'action');
  return ofFullest(actions.length > 0 ? actions : ofTenant, 'deployment')[0] as Notice;
}

export function post(
  before: Outbox | undefined,
  destination: Destination | undefined,
  added: readonly Notice[],
  now: number,
): Outbox {
  const outbox = before ?? { destination, waiting: { notices: [], heldBack: {} }, dueAt: 0, paidUntil: 0 };
  const { notices, heldBack } = structuredClone(outbox.waiting);
  for (const notice of added) {
    if (notices.push(notice) <= MOST_NOTICES) continue;
    const dropped = leastMissed(notices);
    notices.splice(notices.indexOf(dropped), 1);
    countIn(heldBack, dropped.event);
  }
  const idle = !outbox.sending && outbox.waiting.notices.length === 0;
  const dueAt = idle ? Math.max(now + GATHER_SECONDS, allowedAt(outbox)) : outbox.dueAt;
  return { ...outbox, waiting: { notices, heldBack }, dueAt };
}

/** Begins an attempt on an outbox that is due. Undefined where it has been idle for long enough to be deleted. */
export function claim(outbox: Outbox, id: string, now: number): Outbox | undefined {
  const { sending, waiting, paidUntil } = outbox;
  const dueAt = now + CLAIM_SECONDS;
  if (sending) return { ...outbox, dueAt, underWay: true, sending: { ...sending, attempts: sending.attempts + 1 } };
  if (waiting.notices.length === 0) return undefined;
  return {
    ...outbox,
    dueAt,
    underWay: true,
    sending: { ...waiting, id, attempts: 1 },
    waiting: { notices: [], heldBack: {} },
    paidUntil: Math.max(paidUntil, now) + INTERVAL,
  };
}

export function givesUp({ attempts }: { attempts: number }, { final }: Failure): boolean {
  return final || attempts >= MOST_ATTEMPTS;
}

/** Ends an attempt. What is given up is counted in the next message. */
export function conclude(outbox: Outbox, failure: Failure | undefined, now: number): Outbox {
  const { sending, underWay: _ended, ...rest } = outbox;
  if (!sending) return outbox;
  const asked = Math.min(failure?.retryAfter ?? 0, LONGEST_RETRY_AFTER);
  if (failure && !givesUp(sending, failure))
    return {
      ...rest,
      sending,
      failure: failure.message,
      dueAt: now + Math.max(asked, FIRST_RETRY * 2 ** (sending.attempts - 1)),
    };

  const waiting = structuredClone(outbox.waiting);
  if (failure) {
    for (const { event } of sending.notices) countIn(waiting.heldBack, event);
    for (const [kind, count] of Object.entries(sending.heldBack)) countIn(waiting.heldBack, kind as NoticeKind, count);
  }
  // A Retry-After holds for the next message too.
  const paidUntil = asked > 0 ? Math.max(outbox.paidUntil, now + asked + (BURST - 1) * INTERVAL) : outbox.paidUntil;
  const next = { ...rest, waiting, paidUntil, failure: failure?.message };
  return {
    ...next,
    dueAt: waiting.notices.length > 0 ? Math.max(now + GATHER_SECONDS, allowedAt(next)) : now + KEPT_IDLE,
  };
}
