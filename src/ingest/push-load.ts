import { LIMITS } from '../model/limits.js';
import { refusalsOf } from '../telemetry/refusals.js';
import type { Runtime } from '../telemetry/runtime.js';
import { TidemarkError } from '../util/errors.js';
import { FairPool, FairQueue, type Owner } from '../util/fair-share.js';
import type { Turns } from '../util/turns.js';

/** Told of bytes before they are kept. It throws where there is no room for them. */
export type Hold = (bytes: number) => void;

/** Pushes larger than this leave a quarter of the room to the others. */
const SMALL_BYTES = 2 ** 20;
/** Of the room that the other tenants leave. */
const TENANT_SHARE = 7 / 8;
const RETRY_SECONDS = 2;

/** The pushes that are under way over HTTP. One that would be too many is refused before any of it is applied. */
export class PushLoad {
  private readonly pushes = new FairQueue<never>(LIMITS.pushesAtOnce);
  private bytes = 0;
  private readonly bytesOfTenant = new Map<string, number>();
  private readonly heavy = new FairPool(1);
  private readonly noteRefusal: (cause: string) => void;

  constructor(
    private readonly turns: Pick<Turns, 'delayOf'>,
    runtime: Runtime,
  ) {
    this.noteRefusal = refusalsOf(runtime, 'overload');
  }

  /** @param announced The body's length, where it is known. Only what has come is counted, so a slow sender holds little. */
  async admit<T>(owner: Owner, announced: number, push: (hold: Hold) => Promise<T>): Promise<T> {
    const { tenant } = owner;
    if (this.turns.delayOf(owner) > LIMITS.pushDelay)
      this.refuse(`samples wait longer than the limit of ${LIMITS.pushDelay} s`);
    // One that can never fit is left to be refused for its size.
    if (announced <= LIMITS.pushBytes) this.demandRoom(tenant, announced, announced);
    const release =
      this.pushes.tryTake(owner) ??
      this.refuse(`the sender has its share of the limit of ${LIMITS.pushesAtOnce} pushes at once`);
    let held = 0;
    try {
      return await push((more) => {
        this.demandRoom(tenant, more, held + more);
        held += more;
        this.count(tenant, more);
      });
    } finally {
      release();
      this.count(tenant, -held);
    }
  }

  /** For work that holds many times its body's size, so that only one such runs at a time. */
  alone<T>(tenant: string, work: () => Promise<T>): Promise<T> {
    return this.heavy.run({ tenant }, work);
  }

  private count(tenant: string, bytes: number): void {
    const held = (this.bytesOfTenant.get(tenant) ?? 0) + bytes;
    this.bytes += bytes;
    if (held > 0) this.bytesOfTenant.set(tenant, held);
    else this.bytesOfTenant.delete(tenant);
  }

  private demandRoom(tenant: string, more: number, own: number): void {
    const held = this.bytesOfTenant.get(tenant) ?? 0;
    const share = TENANT_SHARE * (LIMITS.heldPushBytes - (this.bytes - held));
    if (held + more > share || this.bytes + more > LIMITS.heldPushBytes * (own > SMALL_BYTES ? 0.75 : 1))
      this.refuse(`the pushes under way fill the limit of ${LIMITS.heldPushBytes / 2 ** 20} MiB`);
  }

  private refuse(cause: string): never {
    this.noteRefusal(cause);
    throw new TidemarkError(
      'too_many_requests_error',
      `the server is overloaded: ${cause}; nothing was kept, so send it again`,
      RETRY_SECONDS,
    );
  }
}
