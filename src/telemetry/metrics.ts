import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { BUILT_IN_WORKFLOWS } from '../model/blueprint-spec.js';
import { INSTANCE_SOURCES } from '../model/source-spec.js';

const SHORT_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10];

/** Tidemark's own Prometheus metrics. */
export class Metrics {
  readonly registry = new Registry();
  readonly samples = this.counter('samples_total', 'Samples received, by outcome', ['outcome']);
  readonly dropped = this.counter('samples_dropped_total', 'Accepted samples that missed a window or history', [
    'cause',
  ]);
  readonly pollFailures = this.counter('poll_failures_total', 'Polls that failed, by source', ['source']);
  readonly latePolls = this.counter('polls_late_total', 'Polls that waited too long for a free slot, by source', [
    'source',
  ]);
  readonly pollsWaiting = this.gauge('polls_waiting', 'Polls that are due and wait for a free slot');
  readonly actions = this.counter('actions_total', 'Scale actions that policies took', ['direction']);
  readonly executions = this.counter('executions_total', 'Executions that ended', ['workflow', 'status']);
  readonly restarts = this.counter(
    'process_restarts_total',
    'Processes replaced after they died or failed their check',
  );
  readonly kills = this.counter('instances_killed_total', 'Instances that were killed after their stop_timeout');
  readonly notifications = this.counter('notifications_total', 'Attempts to deliver a notification, by outcome', [
    'outcome',
  ]);
  readonly evaluationFailures = this.counter('evaluation_failures_total', 'Evaluations that ended in an exception');
  readonly missedTicks = this.counter('ticks_missed_total', 'Whole seconds at which no evaluation ran');
  readonly tickLag = this.histogram('tick_lag_seconds', 'How late each evaluation began');
  readonly tickDuration = this.histogram('tick_duration_seconds', 'Time to evaluate every node once');
  readonly executionDuration = this.histogram(
    'execution_duration_seconds',
    'From the start of an execution to its end',
    ['workflow'],
    [0.1, 1, 5, 15, 60, 180, 600],
  );
  readonly requestDuration = this.histogram('http_request_duration_seconds', 'Time to answer a request', [
    'method',
    'route',
    'status',
  ]);
  readonly refusals = this.counter(
    'refusals_total',
    'Pushes and connections that were turned away, by the limit that they met',
    ['limit'],
  );
  readonly backendUp = this.gauge('backend_up', '1 while the state, the queue or history answers', ['name']);
  readonly partitionsOwned = this.gauge('partitions_owned', 'Of the 64 partitions, those that this process evaluates');

  constructor() {
    // A counter that first appears at 1 hides that first increase from rate().
    for (const outcome of ['accepted', 'rejected', 'unmatched']) this.samples.inc({ outcome }, 0);
    for (const outcome of ['delivered', 'retried', 'failed']) this.notifications.inc({ outcome }, 0);
    for (const source of [...INSTANCE_SOURCES.map(({ key }) => key), 'query', 'target'])
      for (const counter of [this.latePolls, this.pollFailures]) counter.inc({ source }, 0);
    for (const direction of ['out', 'in']) this.actions.inc({ direction }, 0);
    for (const cause of ['window_full', 'history', 'undelivered']) this.dropped.inc({ cause }, 0);
    for (const workflow of BUILT_IN_WORKFLOWS) {
      for (const status of ['terminated', 'failed', 'cancelled']) this.executions.inc({ workflow, status }, 0);
    }
  }

  private counter<Label extends string = never>(name: string, help: string, labelNames: Label[] = []): Counter<Label> {
    return new Counter({ name: `tidemark_${name}`, help, labelNames, registers: [this.registry] });
  }

  private gauge<Label extends string = never>(name: string, help: string, labelNames: Label[] = []): Gauge<Label> {
    return new Gauge({ name: `tidemark_${name}`, help, labelNames, registers: [this.registry] });
  }

  private histogram<Label extends string = never>(
    name: string,
    help: string,
    labelNames: Label[] = [],
    buckets = SHORT_BUCKETS,
  ): Histogram<Label> {
    return new Histogram({ name: `tidemark_${name}`, help, labelNames, buckets, registers: [this.registry] });
  }
}
