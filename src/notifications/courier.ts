import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Destination, Outbox } from '../model/notice.js';
import { isHttpUrl } from '../model/schema-parts.js';
import { withSecrets } from '../model/secret-text.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { retryAfter } from '../net/request.js';
import type { Notices } from '../store/notices.js';
import type { Secrets } from '../store/secrets.js';
import type { Runtime } from '../telemetry/runtime.js';
import { Background } from '../util/concurrency.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { FairPool } from '../util/fair-share.js';
import { pacer } from '../util/turns.js';
import { bodyOf } from './message.js';
import { claim, conclude, type Failure, givesUp } from './outbox.js';
import type { OutboxTimes } from './outbox-times.js';
import type { Receiver } from './receivers.js';

type Message = NonNullable<Outbox['sending']>;

export interface Reach {
  outbound: OutboundPolicy;
  secrets: Secrets;
}

const MOST_AT_ONCE = 256;
const TIMEOUT_SECONDS = 10;
/** A replica whose clock is behind may still be sending what looks abandoned. In this long it would have ended. */
const WATCH_SECONDS = TIMEOUT_SECONDS + 5;
const MOST_REPLY_BYTES = 2 ** 20;
/** How long a stopping server waits for answers, so that it need not send those messages again. */
const STOP_GRACE_MS = 2000;

/** Sends what is due in any outbox. Every replica has one, and the first to claim a message sends it. */
export class Courier {
  private readonly tasks: Background;
  private readonly pool = new FairPool(MOST_AT_ONCE);
  /** The addresses that wait for a slot here, or have one. */
  private readonly busy = new Set<string>();
  /** By address, another's attempt that is past its time, and since when that has been seen here. */
  private readonly overdue = new Map<string, { attempt: string; since: number }>();
  private readonly stopping = new AbortController();
  private closed = false;

  constructor(
    private readonly notices: Notices,
    private readonly times: OutboxTimes,
    private readonly serverWide: readonly Receiver[],
    private readonly reach: Reach,
    private readonly runtime: Runtime,
  ) {
    setMaxListeners(0, this.stopping.signal);
    this.tasks = new Background((error) =>
      runtime.log.warn({ cause: messageOf(error) }, 'a notification could not be recorded'),
    );
  }

  async round(signal: AbortSignal): Promise<void> {
    await this.times.followStep();
    const due = new Set(await this.notices.due(this.runtime.clock.now()));
    for (const address of this.overdue.keys()) if (!due.has(address)) this.overdue.delete(address);
    const pace = pacer();
    for (const address of due) {
      if (this.busy.has(address) || signal.aborted) continue;
      const { destination, sending, waiting } = (await this.notices.outbox(address)) ?? {};
      // The server's own receivers count as one more tenant.
      const owner = { tenant: destination?.tenant ?? '', deployment: (sending ?? waiting)?.notices[0]?.deployment };
      this.busy.add(address);
      this.tasks.add(this.pool.run(owner, () => this.attempt(address)).finally(() => this.busy.delete(address)));
      await pace();
    }
  }

  async stop(): Promise<void> {
    this.closed = true;
    const timer = setTimeout(() => this.stopping.abort(new Error('the server stopped')), STOP_GRACE_MS);
    await this.tasks.settled();
    clearTimeout(timer);
  }

  private async attempt(address: string): Promise<void> {
    if (this.closed) return;
    let claimed: Outbox | undefined;
    const begin = this.times.timed((outbox, now) => {
      if (!outbox || outbox.dueAt > now || this.mayBeSending(address, outbox)) return outbox;
      claimed = claim(outbox, randomUUID(), now);
      return claimed;
    });
    await this.notices.changeOutbox(address, begin);
    if (claimed?.sending) await this.deliver(address, claimed.destination, claimed.sending);
    // SQLite answers without yielding, and the engine's tick must get its turn.
    else await nextTurn();
  }

  private mayBeSending(address: string, { underWay, sending }: Outbox): boolean {
    if (!underWay) return false;
    const now = this.runtime.clock.monotonic();
    const attempt = `${sending?.id}/${sending?.attempts}`;
    const seen = this.overdue.get(address);
    if (seen?.attempt === attempt) return now < seen.since + WATCH_SECONDS;
    this.overdue.set(address, { attempt, since: now });
    return true;
  }

  private async deliver(address: string, stored: Destination | undefined, message: Message): Promise<void> {
    const { log } = this.runtime;
    const position = this.serverWide.findIndex((receiver) => receiver.address === address);
    const destination = stored ?? this.serverWide[position]?.destination;
    // Another replica may have it in its configuration still, so this is tried again.
    const failure = destination
      ? await this.send(destination, message, stored !== undefined)
      : { message: "the address is no longer in the server's configuration", final: false };
    const outcome = !failure ? 'delivered' : givesUp(message, failure) ? 'failed' : 'retried';
    await this.notices.changeOutbox(
      address,
      this.times.timed((outbox, now) => (outbox?.sending?.id === message.id ? conclude(outbox, failure, now) : outbox)),
    );
    this.runtime.metrics.notifications.inc({ outcome });
    if (!failure) return;
    const { tenant, deployment } = message.notices[0] ?? {};
    const whose = stored ? { tenant, deployment } : { setting: `notifications.${position}` };
    log.warn(
      { ...whose, cause: failure.message, attempt: message.attempts, outcome },
      'a notification was not delivered',
    );
  }

  /** The path of a Slack address is its secret, so a failure names neither that nor what may echo it. */
  private async send(destination: Destination, message: Message, ofDocument: boolean): Promise<Failure | undefined> {
    const { outbound, secrets } = this.reach;
    const { tenant, ...spec } = destination;
    try {
      const { notices, read } = ofDocument
        ? await secrets.forNotices(destination, message.notices)
        : { notices: message.notices, read: async (key: string) => (await secrets.get(tenant, key)).value };
      return await withSecrets(spec, read, async ({ url, headers }, mask) => {
        if (!isHttpUrl(url.trim())) return { message: 'its secret is not an http:// or https:// address', final: true };
        const reply = await outbound.send({
          method: 'POST',
          url: url.trim(),
          headers: { ...headers, 'Content-Type': 'application/json', 'Idempotency-Key': message.id },
          body: JSON.stringify(bodyOf({ ...message, notices })),
          timeout: TIMEOUT_SECONDS,
          mostBytes: MOST_REPLY_BYTES,
          signal: this.stopping.signal,
        });
        const { status, text } = reply;
        if (status >= 200 && status < 300) return undefined;
        // Slack gives its reason as a code, such as channel_is_archived.
        const code = /^[a-z_]{1,60}$/.test(text) && !url.includes(text) ? `: ${mask(text)}` : '';
        const final = status < 500 && ![408, 425, 429].includes(status);
        return {
          message: `it answered ${status}${code}`,
          final,
          retryAfter: retryAfter(reply, this.runtime.clock.now()),
        };
      });
    } catch (error) {
      if (error instanceof TidemarkError)
        return { message: error.message, final: error.code !== 'service_unavailable_error' };
      return { message: (error as NodeJS.ErrnoException).code ?? messageOf(error), final: false };
    }
  }
}
