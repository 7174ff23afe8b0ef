import { type Channel, type ChannelModel, type ConsumeMessage, connect } from 'amqplib';
import { trusting } from '../../net/trust.js';
import { messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { parseJson } from './json.js';
import type { ReportSink } from './reported.js';
import type { Steps } from './steps.js';

interface AmqpSource {
  url: string;
  /** PEM text. Default: the system's authorities. */
  ca: string | undefined;
  exchange: string;
  /** Whoever names the same queue shares its messages. */
  queue: string;
}

const MOST_MESSAGE_BYTES = 2 ** 20;
const PREFETCH = 1000;
const ANSWER_MS = 5000;
const HEARTBEAT_SECONDS = '10';
/** The queue keeps samples across a restart, but cannot fill the broker once Tidemark is gone. */
const QUEUE_OPTIONS = { durable: true, expires: 600_000, maxLength: 500_000 };

/** Each message is JSON, as Cloudify's Diamond handler sends it. */
export function* parseMessages(messages: readonly Buffer[], sink: ReportSink): Steps {
  for (const message of messages) {
    if (sink.isFull?.()) yield;
    if (message.length > MOST_MESSAGE_BYTES)
      sink.reject(`the message is larger than the limit of ${MOST_MESSAGE_BYTES} bytes`, 1);
    else if (/^\s*[[{]/.test(message.toString())) yield* parseJson(message, sink);
    else sink.reject(`expected a JSON object, not ${quote(message.toString())}`, 1);
  }
}

/** One connection to the broker. After any fault it is over, and the broker takes back what was not acknowledged. */
export class AmqpSubscription {
  /** Why it is over. */
  fault: string | undefined;
  private readonly socket = new AbortController();
  private connection: ChannelModel | undefined;
  private channel: Channel | undefined;
  private waiting: ConsumeMessage[] = [];
  private handled = Promise.resolve();
  private closing = false;

  constructor(
    private readonly source: AmqpSource,
    private readonly onMessages: (bodies: Buffer[]) => Promise<unknown>,
  ) {}

  /**
   * Connects the first time. Later calls declare the exchange and binding again, since the broker does not tell a
   * consumer that they were deleted. A failure is left in `fault`.
   */
  ensure(): Promise<void> {
    return this.attempt(async () => {
      const { exchange, queue } = this.source;
      const isNew = !this.channel;
      this.channel ??= await this.openChannel();
      const { channel } = this;
      // The broker refuses a second declaration that differs, so these are exactly the options of Cloudify's handler.
      await channel.assertExchange(exchange, 'topic', { durable: false, autoDelete: true, internal: false });
      await channel.assertQueue(queue, QUEUE_OPTIONS);
      await channel.bindQueue(queue, exchange, '#');
      if (isNew) await channel.consume(queue, (message) => this.receive(channel, message));
    });
  }

  async close(): Promise<void> {
    this.closing = true;
    await this.handled;
    // Closing the channel first makes sure that the broker has the last acknowledgement.
    if (!this.fault) await this.attempt(async () => this.channel?.close().then(() => this.connection?.close()));
    this.end('closed');
  }

  private async openChannel(): Promise<Channel> {
    const url = new URL(this.source.url);
    if (!url.searchParams.has('heartbeat')) url.searchParams.set('heartbeat', HEARTBEAT_SECONDS);
    const options = {
      ...trusting(this.source.ca),
      signal: this.socket.signal,
      noDelay: true,
      clientProperties: { connection_name: 'tidemark' },
    };
    this.connection = await connect(url.href, options);
    this.connection.on('error', (error) => this.end(messageOf(error)));
    this.connection.on('close', (error) => this.end(error ? messageOf(error) : 'the broker closed the connection'));
    const channel = await this.connection.createChannel();
    channel.on('error', (error) => this.end(messageOf(error)));
    await channel.prefetch(PREFETCH);
    return channel;
  }

  private async attempt(work: () => Promise<unknown>): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((_, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer in ${ANSWER_MS / 1000} s`)), ANSWER_MS);
    });
    await Promise.race([work(), late]).catch((error: unknown) => this.end(messageOf(error)));
    clearTimeout(timer);
  }

  /** What arrives while a batch is handled makes the next batch. */
  private receive(channel: Channel, message: ConsumeMessage | null): void {
    if (!message) this.end('its queue was deleted');
    else if (!this.closing && this.waiting.push(message) === 1) {
      this.handled = this.handled
        .then(() => this.handOver(channel))
        .catch((error: unknown) => this.end(messageOf(error)));
    }
  }

  private async handOver(channel: Channel): Promise<void> {
    const batch = this.waiting;
    this.waiting = [];
    if (this.fault) return;
    await this.onMessages(batch.map(({ content }) => content));
    channel.ack(batch.at(-1) as ConsumeMessage, true);
  }

  private end(cause: string): void {
    this.fault ??= cause;
    this.socket.abort();
  }
}
