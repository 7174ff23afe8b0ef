import { listNames, quote } from '../../util/text.js';
import type { Mismatch } from './directory.js';
import { hostKey } from './instance-names.js';

/** Stands for the samples of a node that name no sender at all. */
export const THE_NODE = '';

interface Sender {
  host: string;
  firstHeard: number;
  lastHeard: number;
  /** Seconds between its reports, leaning to the longer ones. 0 until it has reported twice. */
  interval: number;
}

const MOST_SENDERS = 16;
/** Samples closer than this many seconds are one report. */
const ONE_REPORT = 0.5;
/** Supposed of the node's own samples, until two have been heard. */
const NODE_INTERVAL = 30;
const FORGET_SECONDS = 900;
const ADVICE =
  'list each instance\'s host under "hosts", or tag the one sender that speaks for the node with instance=_';

/** Seconds of silence after which `other` no longer stands in the way of `sender`. */
function patienceWith(other: Sender, sender: Sender): number {
  const interval = Math.max(other.interval, sender.interval);
  const sideBySide = other.lastHeard >= sender.firstHeard;
  if (sideBySide) return Math.max(30, 3 * interval);
  // It has been silent since the sender began, as if replaced. The sender takes over before the window is stale.
  return Math.max(other.interval > 0 ? 5 : 15, 1.5 * interval);
}

/**
 * The hosts that send one metric of a node, and are none of its instances. One of them alone may speak for the node,
 * as a broker does of its queue's depth. Times are monotonic.
 */
export class Strangers {
  /** Once set it stays, so that a stranger does not take over while the instances are silent or gone. */
  instancesReport = false;
  private readonly senders = new Map<string, Sender>();
  private lastHeard: number | undefined;

  constructor(
    private readonly node: string,
    private readonly metric: string,
  ) {}

  /** Whether no stranger has been heard for so long that all this can be dropped. */
  isForgotten(now: number): boolean {
    return now - (this.lastHeard ?? now) > FORGET_SECONDS;
  }

  /** True where this is a new report of a sender that is followed. */
  hear(host: string, now: number): boolean {
    if (host !== THE_NODE || this.lastHeard === undefined) this.lastHeard = now;
    const sender = this.senders.get(hostKey(host));
    if (!sender) return this.meet(host, now);
    const silence = now - sender.lastHeard;
    if (silence < ONE_REPORT) return false;
    // One long absence is not its pace. Taken for that, it would stay a rival long after it had gone again.
    const longest = sender.interval > 0 ? 2 * sender.interval : silence;
    sender.interval = Math.min(FORGET_SECONDS, longest, Math.max(silence, sender.interval / 2));
    sender.lastHeard = now;
    return true;
  }

  /** Says why the host may not speak for the node. Undefined where it may. */
  objection(host: string, now: number): Mismatch | undefined {
    const { node, metric } = this;
    if (this.instancesReport)
      return () =>
        `the host ${quote(host)} is no instance of "${node}", whose instances report ${metric} themselves; ${ADVICE}`;
    const sender = this.senders.get(hostKey(host));
    // One that is not followed came when there were already too many.
    const rivals = [...this.senders.values()].filter(
      (other) => other !== sender && (!sender || now - other.lastHeard <= patienceWith(other, sender)),
    );
    if (rivals.length === 0) return undefined;
    const several = (): string => {
      const hosts = [host, ...rivals.map((rival) => rival.host)].sort();
      const names = hosts.map((each) => (each === THE_NODE ? 'one with no host' : quote(each)));
      return `several senders of ${metric} are no instances of "${node}": ${listNames(names)}; ${ADVICE}`;
    };
    return Object.assign(several, { stands: this.expectedWithin(host) });
  }

  /** Seconds within which the host is expected again. */
  expectedWithin(host: string): number {
    return Math.max(60, 3 * (this.senders.get(hostKey(host))?.interval ?? 0));
  }

  private meet(host: string, now: number): boolean {
    if (this.senders.size >= MOST_SENDERS)
      for (const [key, sender] of this.senders)
        if (now - sender.lastHeard > 2 * this.expectedWithin(sender.host)) this.senders.delete(key);
    // So many are enough to show that none is alone.
    if (this.senders.size >= MOST_SENDERS) return false;
    // The copy lets go of the request that the name was cut from.
    const kept = structuredClone(host);
    this.senders.set(hostKey(kept), {
      host: kept,
      firstHeard: now,
      lastHeard: now,
      interval: host === THE_NODE ? NODE_INTERVAL : 0,
    });
    return true;
  }
}
