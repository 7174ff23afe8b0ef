import type { Redis } from 'ioredis';
import type { NodeBrief } from '../engine/brief.js';
import type { IntakeNews } from '../ingest/intake-news.js';
import type { SampleReport } from '../ingest/sample-ledger.js';
import type { Explanation } from '../model/explanation.js';
import type { DeploymentRef } from '../model/sample.js';
import type { RedisConnections } from '../net/redis.js';
import type { Heartbeat } from './heartbeats.js';

/** What only one replica knows, and the others may ask it. */
export interface Answers {
  explain(ref: DeploymentRef): Promise<Explanation[]>;
  briefs(tenant: string): Promise<NodeBrief[]>;
  samples(tenant: string): Promise<SampleReport>;
}

type Message =
  | { kind: 'changed'; from: string; ref: DeploymentRef }
  | { kind: 'news'; from: string; news: IntakeNews[] }
  | ({ kind: 'heartbeat' } & Heartbeat)
  | { kind: 'question'; from: string; id: number; topic: keyof Answers; about: unknown }
  | { kind: 'answer'; id: number; answer: unknown };

interface Listeners {
  onChange(ref: DeploymentRef): void;
  onNews(news: IntakeNews): void;
  onHeartbeat(beat: Heartbeat): void;
}

const ANSWER_MS = 2000;
const RESUBSCRIBE_MS = 1000;

/** Redis pub/sub between replicas. Any message may be lost, and nothing that must be kept travels this way. */
export class Messenger {
  private readonly publisher: Redis;
  private readonly waiting = new Map<number, (answer: unknown) => void>();
  private asked = 0;
  private readonly news: IntakeNews[] = [];

  constructor(
    private readonly redis: RedisConnections,
    private readonly me: string,
  ) {
    this.publisher = redis.impatient();
  }

  /** Spares the other replicas the wait until they next read the database. */
  announceChange(ref: DeploymentRef): void {
    void this.send('all', { kind: 'changed', from: this.me, ref });
  }

  /** All that one turn has to tell goes in one message. */
  tell(news: IntakeNews): void {
    if (this.news.push(news) === 1)
      setImmediate(() => void this.send('all', { kind: 'news', from: this.me, news: this.news.splice(0) }));
  }

  async beat(failing: boolean): Promise<void> {
    await this.send('all', { kind: 'heartbeat', from: this.me, failing });
  }

  async listen(answers: Answers, { onChange, onNews, onHeartbeat }: Listeners): Promise<void> {
    const subscriber = this.redis.patient();
    const receive = async (text: string): Promise<void> => {
      const message = JSON.parse(text) as Message;
      if (message.kind === 'changed' && message.from !== this.me) onChange(message.ref);
      if (message.kind === 'news' && message.from !== this.me) for (const news of message.news) onNews(news);
      if (message.kind === 'heartbeat' && message.from !== this.me) onHeartbeat(message);
      if (message.kind === 'answer') this.waiting.get(message.id)?.(message.answer);
      if (message.kind === 'question')
        await this.send(message.from, {
          kind: 'answer',
          id: message.id,
          answer: await answers[message.topic](message.about as never),
        });
    };
    // A question that cannot be answered times out at the asker.
    subscriber.on('message', (_channel, text) => void receive(text).catch(() => undefined));
    const subscribe = (): Promise<unknown> => subscriber.subscribe(this.channelOf('all'), this.channelOf(this.me));
    await subscribe();
    // Redis drops a subscriber whose permission is taken away, and ioredis would ask again only once.
    let retry: NodeJS.Timeout | undefined;
    const resubscribe = (): void =>
      void subscribe().catch(() => {
        clearTimeout(retry);
        if (subscriber.status === 'ready') retry = setTimeout(resubscribe, RESUBSCRIBE_MS).unref();
      });
    subscriber.on('ready', resubscribe);
  }

  /** Undefined where the replica does not answer. */
  async request<Topic extends keyof Answers>(
    replica: string,
    topic: Topic,
    about: Parameters<Answers[Topic]>[0],
  ): Promise<Awaited<ReturnType<Answers[Topic]>> | undefined> {
    const id = ++this.asked;
    const answered = new Promise((resolve) => this.waiting.set(id, resolve));
    const timer = setTimeout(() => this.waiting.get(id)?.(undefined), ANSWER_MS);
    try {
      const heard = await this.send(replica, { kind: 'question', from: this.me, id, topic, about });
      return heard ? ((await answered) as Awaited<ReturnType<Answers[Topic]>>) : undefined;
    } finally {
      clearTimeout(timer);
      this.waiting.delete(id);
    }
  }

  private channelOf(recipient: string): string {
    return `${this.redis.prefix}:to:${recipient}`;
  }

  private send(recipient: string, message: Message): Promise<boolean> {
    return this.publisher.publish(this.channelOf(recipient), JSON.stringify(message)).then(
      (listeners) => listeners > 0,
      () => false,
    );
  }
}
