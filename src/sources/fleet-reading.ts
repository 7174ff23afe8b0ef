import type { QueryPoll } from './polling.js';

/** What a source is given that tells of all a node's instances at once. */
export interface FleetPoll extends Pick<QueryPoll, 'outbound' | 'clock' | 'signal'> {
  /** The document's folder, where the server has it. */
  baseDir: string | undefined;
  /** Whether a policy reads the metric. */
  isRead(metric: string): boolean;
  /** Runs `work` on the settings of the node's driver, with the rights of the driver's author and its secrets read. */
  withDriver<Result>(work: (driver: unknown) => Promise<Result>): Promise<Result>;
}

export interface FleetReading {
  values: { instance: string; metric: string; value: number }[];
  /** Why some instance that should have a value has none. */
  partial?: string;
}
