import type { LookupAddress } from 'node:dns';
import type { MessagePort } from 'node:worker_threads';
import { messageOf } from '../../util/errors.js';
import type { Get } from './client.js';

/** Cloning drops an error's own fields, so it travels as these. */
export interface Failure {
  message: string;
  code: string | undefined;
}

export function failureOf(error: unknown): Failure {
  return { message: messageOf(error), code: (error as NodeJS.ErrnoException | undefined)?.code };
}

/** To the thread that fetches pages. `id` numbers the page, or for `addresses` the lookup. */
export type Order =
  | ({ kind: 'get'; id: number } & Get)
  | { kind: 'cancel'; id: number }
  | { kind: 'addresses'; id: number; found: LookupAddress[] | Failure };

/** From that thread. */
export type Report =
  | { kind: 'page'; id: number; status: number; bytes: Uint8Array; endedByClose: boolean }
  | { kind: 'failure'; id: number; failure: Failure }
  | { kind: 'lookup'; id: number; host: string };

/** To wake another thread costs more than a message does, so messages gather for this long. */
const GATHER_MS = 2;

/** Returns a function that posts messages to the port, in lists. @param moved Memory to hand over, and not to copy. */
export function postingLists<Message>(port: Pick<MessagePort, 'postMessage'>) {
  const messages: Message[] = [];
  const memory: ArrayBuffer[] = [];
  const post = (): void => port.postMessage(messages.splice(0), memory.splice(0));
  return (message: Message, moved?: ArrayBuffer): void => {
    if (moved) memory.push(moved);
    if (messages.push(message) === 1) setTimeout(post, GATHER_MS);
  };
}
