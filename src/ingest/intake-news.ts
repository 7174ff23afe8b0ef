import type { NodeRef, SeriesRef } from '../model/sample.js';
import type { Part } from './sums/series-sums.js';

/** A series' samples are being refused. It stands for so many seconds. */
export type Refusal = SeriesRef & { kind: 'refused'; cause: string; seconds: number };

/** Samples may come to any replica, so each tells the others what they could not know. A lost piece is told again. */
export type IntakeNews =
  | Refusal
  | (NodeRef &
      (
        | { kind: 'stranger'; metric: string; host: string }
        | { kind: 'instances_report'; metric: string }
        | { kind: 'wrong_time'; instance: string | undefined; metric: string; time: number; ahead: number }
        | { kind: 'clock'; warning: string; seconds: number }
      ));

/** Carries one push's parts of sums to the replicas that add them up. */
export interface Relay {
  /** Returns those that are to be added here. */
  take<Given extends Part>(parts: Given[]): Given[];
  /** Rejects where some could not be carried. */
  end(): Promise<void>;
}

/** What an intake can learn beyond the samples that come to it. */
export interface Surroundings {
  /** Tells the other replicas, whose intakes `hear` it. */
  tell?(news: IntakeNews): void;
  /** Undefined where all parts are to be added here. */
  relay?(tenant: string, arrival: number): Relay | undefined;
  /** Sends StatsD's lines to the replica that gathers them. Undefined where they are to be gathered here. */
  forwardStatsd?(tenant: string, interval: number, text: string): Promise<void> | undefined;
  /** Whether history holds the metric for some instance of the node, since the given time. */
  instancesReported?(node: NodeRef, metric: string, since: number): Promise<boolean>;
}
