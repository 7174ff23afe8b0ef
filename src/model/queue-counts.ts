/** What a poll finds in a queue. A figure that is left out is no data. */
export interface QueueCounts {
  /** Jobs that a worker could take now. */
  waiting: number;
  /** Jobs that workers hold. */
  active?: number;
  /** The seconds for which the oldest waiting job has been ready, or 0 where none waits. */
  oldest?: number;
  /** A running total of the jobs that have become ready. It may fall, as when the server restarts. */
  added?: number;
}

export const QUEUE_FIGURES = ['active', 'oldest', 'added'] as const;
export type QueueFigure = (typeof QUEUE_FIGURES)[number];

/** By figure, the metric's name. `jobs` is those that wait and those that are active together. */
export type QueueMetrics = { jobs: string; waiting: string } & Partial<Record<QueueFigure, string>>;

export function nameQueueMetrics(name: string, figures: readonly QueueFigure[]): QueueMetrics {
  const more = Object.fromEntries(figures.map((figure) => [figure, `${name}.${figure}`]));
  return { jobs: name, waiting: `${name}.waiting`, ...more };
}

/** In the order of `nameQueueMetrics`. */
export function queueValues(counts: QueueCounts, figures: readonly QueueFigure[]): (number | undefined)[] {
  return [counts.waiting + (counts.active ?? 0), counts.waiting, ...figures.map((figure) => counts[figure])];
}
