import type { SQS } from '@aws-sdk/client-sqs';
import { queueValues } from '../../model/queue-counts.js';
import { isHttpUrl } from '../../model/schema-parts.js';
import type { Service } from '../../net/aws/sdk.js';
import type { AwsSession } from '../../net/aws/session.js';
import { queryAws } from '../aws-query.js';
import type { QueryPoll, QueryReading } from '../polling.js';
import type { SqsSpec } from './definition.js';

const QUEUES: Service<SQS> = { name: 'sqs', load: async () => (await import('@aws-sdk/client-sqs')).SQS };
/** Delayed messages are in neither, since no worker could take them yet. */
const [VISIBLE, IN_FLIGHT] = ['ApproximateNumberOfMessages', 'ApproximateNumberOfMessagesNotVisible'] as const;

async function urlOf(session: AwsSession, queue: string): Promise<string> {
  if (isHttpUrl(queue)) return queue;
  const { QueueUrl } = await session.call(QUEUES, 'GetQueueUrl', (client) => client.getQueueUrl({ QueueName: queue }));
  if (!QueueUrl) throw new Error('GetQueueUrl gave no URL');
  return QueueUrl;
}

export function read(spec: SqsSpec, poll: QueryPoll): Promise<QueryReading> {
  return queryAws(spec, poll, async (session) => {
    const QueueUrl = await urlOf(session, spec.sqs.trim());
    const { Attributes } = await session.call(QUEUES, 'GetQueueAttributes', (client) =>
      client.getQueueAttributes({ QueueUrl, AttributeNames: [VISIBLE, IN_FLIGHT] }),
    );
    const count = (name: typeof VISIBLE | typeof IN_FLIGHT): number => {
      if (!/^\d{1,15}$/.test(Attributes?.[name] ?? '')) throw new Error(`GetQueueAttributes gave no count as ${name}`);
      return Number(Attributes?.[name]);
    };
    return { values: queueValues({ waiting: count(VISIBLE), active: count(IN_FLIGHT) }, ['active']) };
  });
}
