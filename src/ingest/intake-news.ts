import type { NodeRef, SeriesRef } from '../model/sample.js';

/** A series' samples are being refused. It stands for so many seconds. */
export type Refusal = SeriesRef & { kind: 'refused'; cause: string; seconds: number };

/** Samples may come to any replica, so each tells the others what they could not know. A lost piece is told again. */
export type IntakeNews =
  | Refusal
  | (NodeRef &
      (
        | { kind: 'stranger'; metric: string; host: string }
        | { kind: 'instances_report'; metric: string }
        | { kind: 'clock'; warning: string; seconds: number }
      ));

/** What an intake can learn beyond the samples that come to it. */
export interface Surroundings {
  /** Tells the other replicas, whose intakes `hear` it. */
  tell?(news: IntakeNews): void;
  /** Whether history holds the metric for some instance of the node, since the given time. */
  instancesReported?(node: NodeRef, metric: string, since: number): Promise<boolean>;
}
