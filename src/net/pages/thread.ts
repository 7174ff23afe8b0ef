import type { LookupAddress } from 'node:dns';
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { messageOf, TidemarkError } from '../../util/errors.js';
import type { Resolver } from '../lookups.js';
import type { OutboundRequest } from '../request.js';
import type { Page } from './client.js';
import { type Failure, failureOf, type Order, postingLists, type Report } from './messages.js';
import { servePages } from './service.js';

export type PageRequest = Pick<OutboundRequest, 'url' | 'headers' | 'timeout' | 'signal' | 'trust'>;

interface Waiter {
  resolve(page: Page): void;
  reject(reason: unknown): void;
  signal: AbortSignal | undefined;
}

interface Thread {
  port: Worker | MessagePort;
  post(order: Order): void;
  idle: NodeJS.Timeout;
}

const IDLE_SECONDS = 120;

function errorOf({ message, code }: Failure): Error {
  return code === 'outbound_refused_error'
    ? new TidemarkError(code, message)
    : Object.assign(new Error(message), { code });
}

/** A thread cannot load TypeScript, so where the source is run without a build, its work is done in place. */
function startThread(): Worker | MessagePort {
  if (!import.meta.url.endsWith('.ts')) return new Worker(new URL('./main.js', import.meta.url), { execArgv: [] });
  const { port1, port2 } = new MessageChannel();
  servePages(port2);
  port2.unref();
  return port1;
}

/**
 * Fetches pages over plain HTTP on a thread, which ends when idle. To open and close a connection costs as much as
 * all else in a scrape, and its garbage is cheaper to collect from a small heap.
 */
export class PageThread {
  /** How many this process has made. */
  static requests = 0;
  private thread: Thread | undefined;
  private readonly waiters = new Map<number, Waiter>();
  /** Polls use a signal again and again, so each gets one listener for good. */
  private readonly watched = new WeakSet<AbortSignal>();

  /** @param resolve The thread looks up no name itself, and connects to what this gives. */
  constructor(private readonly resolve: Resolver) {}

  get({ url, headers, timeout, signal }: PageRequest): Promise<Page> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const { port, post } = this.thread ?? this.start();
      const id = ++PageThread.requests;
      if (signal && !this.watched.has(signal)) this.watch(signal);
      if (this.waiters.size === 0) port.ref();
      this.waiters.set(id, { resolve, reject, signal });
      post({ kind: 'get', id, url, headers, timeout });
    });
  }

  private watch(signal: AbortSignal): void {
    this.watched.add(signal);
    signal.addEventListener('abort', () => {
      for (const [id, waiter] of this.waiters) {
        if (waiter.signal !== signal) continue;
        this.thread?.post({ kind: 'cancel', id });
        this.take(id)?.reject(signal.reason);
      }
    });
  }

  private start(): Thread {
    const port = startThread();
    const post = postingLists<Order>(port);
    port.on('message', (reports: Report[]) => {
      for (const report of reports) this.hear(report, post);
    });
    port.on('error', (error) => {
      if (this.thread?.port !== port) return;
      this.stop();
      const failure = new TidemarkError(
        'service_unavailable_error',
        `the thread that scrapes has failed: ${messageOf(error)}`,
      );
      for (const id of this.waiters.keys()) this.take(id)?.reject(failure);
    });
    const idle = setTimeout(() => this.waiters.size === 0 && this.stop(), IDLE_SECONDS * 1000).unref();
    this.thread = { port, post, idle };
    return this.thread;
  }

  private stop(): void {
    const { port, idle } = this.thread as Thread;
    this.thread = undefined;
    clearTimeout(idle);
    if (port instanceof Worker) void port.terminate();
    else port.close();
  }

  private hear(report: Report, post: (order: Order) => void): void {
    const { id } = report;
    if (report.kind === 'page') {
      const { status, bytes, endedByClose } = report;
      this.take(id)?.resolve({
        status,
        bytes: Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length),
        endedByClose,
      });
    } else if (report.kind === 'failure') this.take(id)?.reject(errorOf(report.failure));
    else {
      const answer = (found: LookupAddress[] | Failure): void => post({ kind: 'addresses', id, found });
      void this.resolve(report.host).catch(failureOf).then(answer);
    }
  }

  private take(id: number): Waiter | undefined {
    const waiter = this.waiters.get(id);
    if (this.waiters.delete(id) && this.waiters.size === 0) {
      this.thread?.port.unref();
      this.thread?.idle.refresh();
    }
    return waiter;
  }
}
