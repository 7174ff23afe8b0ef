import type { NoticeKind, ReceiverSpec } from './notification-spec.js';

/** One thing to tell, as a receiver gets it. */
export interface Notice {
  event: NoticeKind;
  /** An action is `done`. The others are `firing`, and later `resolved`. */
  status: 'done' | 'firing' | 'resolved';
  time: string;
  tenant: string;
  deployment: string;
  /** Null for an execution on several nodes. */
  node: string | null;
  message: string;
  execution_id?: string;
  workflow?: string;
  by?: string;
  from?: number;
  to?: number;
  count?: number;
  max?: number;
}

export interface Batch {
  notices: Notice[];
  /** Those that there was no room for, or that could not be delivered. */
  heldBack: Partial<Record<NoticeKind, number>>;
}

export interface Destination extends Pick<ReceiverSpec, 'url' | 'headers'> {
  /** Whose secrets it reads. */
  tenant: string;
}

/** All that is on its way to one address. */
export interface Outbox {
  /** Absent for one of the server's own, whose address stays in its configuration. */
  destination?: Destination;
  waiting: Batch;
  /** A message that has been begun. Every retry sends the same one. */
  sending?: Batch & { id: string; attempts: number };
  /** Whether an attempt has been begun, and has not ended. */
  underWay?: boolean;
  /** By the clock that its other times go by. */
  writtenAt?: number;
  /** When it next needs attention: to send, to try again, or to be deleted. */
  dueAt: number;
  /** Each message moves this on by the rate limit's interval. */
  paidUntil: number;
  /** Why the last attempt failed, until one succeeds. */
  failure?: string;
}
