import { querySchema } from '../../model/query-spec.js';
import { examine } from '../../readers/validate.js';
import { own } from '../../util/text.js';
import type { Metric, Part } from '../draft.js';
import type { Field } from '../field.js';
import { positiveQuantity } from '../hpa/objects.js';
import { cloudWatchQuery, sqsQuery } from './aws-queries.js';
import { httpQuery, influxQuery, prometheusQuery } from './http-queries.js';
import { NoSource, type Parameters, type Reading } from './parameters.js';
import { postgresQuery, rabbitQuery, redisListQuery, redisStreamQuery } from './server-queries.js';

/** The triggers that have a source here. Any other is pushed. */
const QUERIES: [type: RegExp, read: (parameters: Parameters, type: string) => Reading][] = [
  [/^prometheus$/, prometheusQuery],
  [/^metrics-api$/, httpQuery],
  [/^influxdb$/, influxQuery],
  [/^postgresql$/, postgresQuery],
  [/^rabbitmq$/, rabbitQuery],
  [/^redis(-cluster|-sentinel)?$/, redisListQuery],
  [/^redis(-cluster|-sentinel)?-streams$/, redisStreamQuery],
  [/^aws-sqs-queue$/, sqsQuery],
  [/^aws-cloudwatch$/, cloudWatchQuery],
];

/** What KEDA's scalers call their target. The first that a trigger has is taken. */
const TARGET_KEYS =
  `threshold targetValue targetQueryValue targetMetricValue queryValue thresholdValue value queueLength
  listLength lagThreshold lagCount pendingEntriesCount streamLength messageCount targetQueueSize queueDepth shardCount
  blobCount objectCount targetObjectCount depthThreshold msgBacklogThreshold msgBacklog unprocessedEventThreshold
  subscriptionSize targetPipelinesQueueLength targetWorkflowQueueLength messageCountTarget messageSpoolUsageTarget
  messageReceiveRateTarget targetPendingRequests aggregatedClientTxMsgRateTarget aggregatedClientTxByteRateTarget`.split(
    /\s+/,
  );

const KAFKA_LAG =
  "the consumer group's whole lag; KEDA caps it at the target times the partitions, unless allowIdleConsumers is set";

/** For the common triggers: what they measure, and their default target. */
const KNOWN: Record<string, [measure: string, target: number]> = {
  kafka: [KAFKA_LAG, 10],
  'apache-kafka': [KAFKA_LAG, 10],
  'aws-sqs-queue': ['the messages in the queue, visible and in flight', 5],
  'aws-kinesis-stream': ["the stream's open shards", 2],
  'aws-dynamodb-streams': ["the stream's shards", 2],
  'azure-queue': ['the messages in the queue', 5],
  'azure-servicebus': ['the active messages', 5],
  'azure-blob': ['the blobs in the container', 5],
  'azure-eventhub': ['the events that are not yet processed', 64],
  'azure-pipelines': ["the pool's pending jobs", 1],
  'gcp-pubsub': ["the subscription's undelivered messages, or what its mode names", 10],
  'gcp-cloudtasks': ['the tasks in the queue', 100],
  'gcp-stackdriver': ['what its filter selects in Cloud Monitoring', 5],
  'github-runner': ['the queued jobs', 1],
  'selenium-grid': ['the browser nodes that are needed', 1],
  'nats-jetstream': ["the consumer's lag", 10],
  stan: ["the queue group's lag", 10],
  pulsar: ["the subscription's backlog", 10],
  activemq: ['the messages in the queue', 10],
  'artemis-queue': ['the messages in the queue', 10],
  rabbitmq: ['the messages in the queue, or what its mode names', 20],
};

/** The keys that say what is measured, and that are safe to repeat. */
const DESCRIBING = `queueName topic topicName consumerGroup subscription subscriptionName stream streamName listName
  namespace metricName metricStat dimensionName dimensionValue expression mode query valueLocation podSelector`.split(
  /\s+/,
);

export function targetOf(type: string, metadata: Field): number {
  const field = metadata.first(...TARGET_KEYS);
  if (field) return positiveQuantity(field);
  const usual = type.startsWith('redis') ? 5 : own(KNOWN, type)?.[1];
  if (usual === undefined)
    metadata.note('no target was found here, so it is 1: send the number of instances that are needed');
  return usual ?? 1;
}

export function activationOf(metadata: Field): Field | undefined {
  return metadata.first(...metadata.keys().filter((key) => /^activation/.test(key)));
}

function pushed(type: string, metadata: Field): string {
  const details = DESCRIBING.flatMap((key) =>
    metadata.at(key).exists ? `${key} ${metadata.at(key).text().trim()}` : [],
  );
  // An SQS queue's address ends in its name.
  const queue = /\/([\w.-]+)$/.exec(String(metadata.at('queueURL').peek()))?.[1];
  if (queue) details.unshift(`queue ${queue}`);
  const measure = own(KNOWN, type)?.[0] ?? `what KEDA's ${type} trigger reads`;
  return details.length > 0 ? `${measure} (${details.join(', ')})` : measure;
}

function queryOf(type: string, parameters: Parameters, interval: string): Reading | undefined {
  const read = QUERIES.find(([types]) => types.test(type))?.[1];
  if (!read) return undefined;
  // On AWS, the server's own identity takes the place of the pod's.
  if (!type.startsWith('aws-')) parameters.checkLogin();
  const reading = read(parameters, type);
  const query = JSON.parse(JSON.stringify({ ...reading.query, interval }));
  const checked = examine(querySchema(), query);
  if ('findings' in checked)
    throw new NoSource(checked.findings.map(({ path, message }) => [...path, message].join(' ')).join('; '));
  return { ...reading, query };
}

/** A query where a source can do what the trigger does, and else a pushed metric. `keys` are for its policy. */
export function metricOf(
  trigger: Field,
  name: string,
  parameters: Parameters,
  interval: string,
): { metric: Metric; keys?: Part } {
  const type = trigger.at('type').text();
  try {
    const reading = trigger.ledger.attempt(() => queryOf(type, parameters, interval));
    if (reading)
      return { metric: { name, scope: 'node', query: reading.query, figure: reading.figure }, keys: reading.keys };
  } catch (error) {
    if (!(error instanceof NoSource)) throw error;
    trigger.note(`it is pushed, and not polled: ${error.message}`);
  }
  return { metric: { name, scope: 'node', send: pushed(type, parameters.metadata) } };
}
