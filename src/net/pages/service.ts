import type { LookupAddress } from 'node:dns';
import type { MessagePort } from 'node:worker_threads';
import { lookupBy } from '../lookups.js';
import { type Page, PageClient } from './client.js';
import { type Failure, failureOf, type Order, postingLists, type Report } from './messages.js';

/** Carries out the orders that come over the port. */
export function servePages(port: MessagePort): void {
  const post = postingLists<Report>(port);
  const cancels = new Map<number, () => void>();
  const lookups = new Map<number, (found: LookupAddress[] | Failure) => void>();
  let lastLookup = 0;

  const ask = (host: string): Promise<LookupAddress[]> =>
    new Promise((resolve, reject) => {
      lookups.set(++lastLookup, (found) =>
        Array.isArray(found) ? resolve(found) : reject(Object.assign(new Error(), found)),
      );
      post({ kind: 'lookup', id: lastLookup, host });
    });
  const client = new PageClient(lookupBy(ask));

  const get = (order: Extract<Order, { kind: 'get' }>): void => {
    const { id } = order;
    const onPage = ({ status, bytes, endedByClose }: Page): void => {
      cancels.delete(id);
      // A small buffer shares its memory with others.
      const isOwn = bytes.buffer.byteLength > Buffer.poolSize;
      post({ kind: 'page', id, status, bytes, endedByClose }, isOwn ? (bytes.buffer as ArrayBuffer) : undefined);
    };
    const onError = (error: unknown): void => {
      cancels.delete(id);
      post({ kind: 'failure', id, failure: failureOf(error) });
    };
    try {
      cancels.set(id, client.get(order, onPage, onError));
    } catch (error) {
      onError(error);
    }
  };

  port.on('message', (orders: Order[]) => {
    for (const order of orders) {
      if (order.kind === 'get') get(order);
      else if (order.kind === 'cancel') {
        cancels.get(order.id)?.();
        cancels.delete(order.id);
      } else {
        lookups.get(order.id)?.(order.found);
        lookups.delete(order.id);
      }
    }
  });
}
