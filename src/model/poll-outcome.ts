import type { NodeRef } from './sample.js';

/** What went wrong with a poll. A partial answer gave values, but they may be too low or old. */
export interface PollFault {
  quality: 'failed' | 'partial';
  /** For people, with secrets masked. */
  cause: string;
  /** Set where the fault says nothing of the instance's health, as with a missing secret. */
  ours?: true;
}

/** How one poll of a source ended. It stands until the next outcome of the same `poll`. */
export interface PollOutcome extends NodeRef {
  /** Names the poll within its node. */
  poll: string;
  /** Absent where the poll is for the node as a whole. */
  instance: string | undefined;
  /** The metrics that the poll gives. Absent where it may give any. */
  metrics: readonly string[] | undefined;
  /** Absent where the answer was whole, even if it was empty. */
  fault: PollFault | undefined;
  /**
   * Set where this is of no poll, and ends after so many seconds. A failed one is of samples that arrived and were
   * refused. A partial one says that the values of its metrics may lack a part, whoever sent them.
   */
  lapsesAfter?: number;
}
