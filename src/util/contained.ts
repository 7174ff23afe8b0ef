import { AsyncLocalStorage } from 'node:async_hooks';
import { messageOf } from './errors.js';

/** How to fail the call that the running code descends from. It costs nothing until the first call. */
const calls = new AsyncLocalStorage<(error: unknown) => void>();

function onUncaught(error: unknown): void {
  const fail = calls.getStore();
  if (fail) fail(error);
  else if (process.listenerCount('uncaughtException') === 1) {
    // The fault is Tidemark's own, so the process ends as it would without this listener.
    process.off('uncaughtException', onUncaught);
    process.nextTick(() => {
      throw error;
    });
  }
}

/**
 * Calls a plug-in's code. The call fails after `seconds`, when `signal` aborts, or when a timer, socket or promise that
 * the code made throws, which would otherwise end the process. The signal that `work` gets aborts once the call is over.
 */
export function contained<T>(
  seconds: number,
  signal: AbortSignal | undefined,
  work: (signal: AbortSignal) => T | Promise<T>,
): Promise<T> {
  if (!process.listeners('uncaughtException').includes(onUncaught)) process.on('uncaughtException', onUncaught);
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const over = new AbortController();
    const end = (reason?: unknown): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
      calls.run(onStray, () => over.abort(reason));
    };
    const fail = (error: unknown): void => {
      reject(error instanceof Error ? error : new Error(messageOf(error)));
      end(error);
    };
    const onAbort = (): void => fail(signal?.reason);
    const onStray = (error: unknown): void => {
      // The message is left out, since it may hold a secret and nothing masks it here.
      if (over.signal.aborted) process.emitWarning('a plug-in threw an exception after its call had ended');
      else fail(error);
    };
    // A longer timer would fire at once.
    const timer = setTimeout(() => fail(new Error(`no answer within ${seconds} s`)), Math.min(seconds, 2e6) * 1000);
    signal?.addEventListener('abort', onAbort);
    calls.run(onStray, async () => resolve(await work(over.signal))).then(() => end(), fail);
  });
}
