import type { Steps } from './steps.js';

/** Marks a series that is added to the others that land on the same instance and metric. */
export interface Addend {
  /** Tells it from those others. */
  key: string;
  /** A delta is an increase since the sample before. */
  kind: 'gauge' | 'counter' | 'delta';
  /** Whether its batch holds all of those series, so that one left out has ended. */
  complete?: boolean;
  /** Whether it is sent only when there is something to count, so that a gap between two is no loss. */
  sparse?: boolean;
  /** When it began to count, where its sender says so. */
  start?: number;
}

export interface LabelledName {
  kind: 'labels';
  metric: string;
  /** `deployment`, `node`, `instance` and `host` place the sample; `labels` and `metric_tags` may read the others. */
  labels: ReadonlyMap<string, string>;
  addend?: Addend;
  /** Whether the metric ends in a bucket's bound or a quantile. */
  hasBound?: boolean;
  /** Given where the labels have no say in it. */
  place?: { deployment: string; node: string; instance: string | undefined };
  /** Whether the metric is a Graphite path, where no label places it. */
  orPath?: boolean;
}

/** A sample's name as its agent spelled it, before it is matched to a node. */
export type ReportedName = { kind: 'path'; path: string; labels?: Map<string, string> } | LabelledName;

export interface Reported {
  name: ReportedName;
  value: number;
  /** Absent for "now". */
  time: number | undefined;
}

/** Takes a parser's output. `line` counts from 1; in a JSON array it is the item's position. */
export interface ReportSink {
  sample(reported: Reported, line: number): void;
  reject(cause: string, line: number): void;
  /** Whether this turn has had enough, so that the parser should yield. */
  isFull?(): boolean;
}

/** @internal It yields wherever other work may have a turn, and keeps little in memory from one turn to the next. */
export type Parser<Input = Buffer> = (input: Input, sink: ReportSink) => Steps;

/** For samples that are already read. Text stands for a bad one, and says why. */
export function* parseListed(items: Iterable<Reported | string>, sink: ReportSink, firstNumber = 1): Steps {
  let number = firstNumber;
  for (const item of items) {
    if (sink.isFull?.()) yield;
    if (typeof item === 'string') sink.reject(item, number++);
    else sink.sample(item, number++);
  }
}
