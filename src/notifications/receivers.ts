import { createHash } from 'node:crypto';
import type { Destination } from '../model/notice.js';
import type { ReceiverSpec } from '../model/notification-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import { DEFAULT_TENANT } from '../model/sample.js';

export interface Receiver extends Pick<ReceiverSpec, 'events' | 'after'> {
  /** Names its outbox. Deployments that write an address the same way share one, and so its rate limit. */
  address: string;
  destination: Destination;
  /** Whether it is from the server's configuration. */
  serverWide: boolean;
}

function receiverOf({ url, headers, events, after }: ReceiverSpec, tenant: string, serverWide: boolean): Receiver {
  const address = createHash('sha256')
    .update(JSON.stringify([serverWide, tenant, url, headers]))
    .digest('hex')
    .slice(0, 24);
  return { address, destination: { tenant, url, headers }, events, after, serverWide };
}

export function serverReceivers(specs: readonly ReceiverSpec[]): Receiver[] {
  return specs.map((spec) => receiverOf(spec, DEFAULT_TENANT, true));
}

export function documentReceivers({ tenant, spec }: DeploymentRecord): Receiver[] {
  return (spec.notifications ?? []).map((each) => receiverOf(each, tenant, false));
}

/** Where an address is listed twice, each kind of event goes to it once, under its first entry. */
export function withoutRepeats(receivers: readonly Receiver[]): Receiver[] {
  const taken = new Set<string>();
  return receivers.map((receiver) => ({
    ...receiver,
    events: receiver.events.filter((event) => {
      const key = JSON.stringify([receiver.destination, event]);
      return !taken.has(key) && taken.add(key);
    }),
  }));
}
