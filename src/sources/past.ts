import type { QueryPoll } from './polling.js';

/* What a source gives where its server keeps the past, so that a backtest can fetch its trace. */

export interface PastPage {
  /** Seconds and values, in order of time. A time without a value is left out. */
  points: [time: number, value: number][];
  /** Why it may lack some of the data, if the server says that it may. */
  partial?: string;
  /** Whether the server cut it short, so that a shorter page would be whole. */
  isCut?: boolean;
}

export interface PastQuery {
  /** The seconds between its points, which the query may dictate. */
  step: number;
  /** From one multiple of `step` up to, but without, another. It throws where it has failed. */
  read(from: number, to: number, poll: QueryPoll): Promise<PastPage>;
}

export interface PastReader<Spec> {
  /** It throws where the query cannot be asked of the past. */
  pastOf(spec: Spec, step: number): PastQuery;
  /** The query for the sum of what this one averages over instances, where that is plain. */
  totalOf?(query: string): string | undefined;
}
