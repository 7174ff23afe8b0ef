import { type LookupAddress, lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { type Clock, systemClock } from '../util/clock.js';
import { FairPool } from '../util/fair-share.js';

export type Resolver = (host: string) => Promise<LookupAddress[]>;

/** libuv gives lookups half of its threads, and a lookup cannot be cancelled. */
const THREADS = Math.ceil((Number(process.env.UV_THREADPOOL_SIZE) || 4) / 2);
const SLOW_SECONDS = 1;
/** An older answer does not stand in for a slow one. */
const KEPT_SECONDS = 600;
const MOST_REMEMBERED = 200_000;

const systemResolver: Resolver = (host) =>
  new Promise((resolve, reject) =>
    lookup(host, { all: true }, (error, found) => (error ? reject(error) : resolve(found))),
  );

/** A resolver in the form that a socket takes. */
export function lookupBy(resolve: Resolver): LookupFunction {
  return (host, { all }, done) =>
    void resolve(host).then(
      (found) => (all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)),
      (error: Error) => done(error, ''),
    );
}

/**
 * Looks names up so that a domain whose servers hang does not stop the others. Domains take turns, those that were
 * slow last time share one thread, and a name that has waited for a second gets its last answer.
 */
export class Lookups {
  private readonly threads = new FairPool(THREADS);
  private readonly slowThread = new FairPool(1);
  private readonly slowDomains = new Set<string>();
  private readonly underWay = new Map<string, Promise<LookupAddress[]>>();
  private readonly answers = new Map<string, { found: LookupAddress[]; at: number }>();

  constructor(
    private readonly resolver = systemResolver,
    private readonly clock: Clock = systemClock,
  ) {}

  async resolve(host: string): Promise<LookupAddress[]> {
    const asking = this.underWay.get(host) ?? this.ask(host).finally(() => this.underWay.delete(host));
    this.underWay.set(host, asking);
    const last = this.answers.get(host);
    if (!last || this.clock.monotonic() > last.at + KEPT_SECONDS) return asking;
    const answered = new AbortController();
    const standIn = this.clock.sleep(SLOW_SECONDS, answered.signal).then(() => last.found);
    return Promise.race([asking, standIn]).finally(() => answered.abort(null));
  }

  private async ask(host: string): Promise<LookupAddress[]> {
    const domain = host.replace(/\.$/, '').split('.').slice(-2).join('.');
    const owner = { tenant: domain };
    // Its domain may turn out to be slow while it waits.
    const found = await this.threads.run(owner, async () =>
      this.slowDomains.has(domain) ? undefined : this.timed(host, domain),
    );
    return found ?? this.slowThread.run(owner, () => this.threads.run(owner, () => this.timed(host, domain)));
  }

  private async timed(host: string, domain: string): Promise<LookupAddress[]> {
    const { clock, answers, slowDomains } = this;
    for (const remembered of [answers, slowDomains]) if (remembered.size >= MOST_REMEMBERED) remembered.clear();
    const began = clock.monotonic();
    try {
      const found = await this.resolver(host);
      answers.set(host, { found, at: clock.monotonic() });
      return found;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOTFOUND') answers.delete(host);
      throw error;
    } finally {
      if (clock.monotonic() - began > SLOW_SECONDS) slowDomains.add(domain);
      else slowDomains.delete(domain);
    }
  }
}
