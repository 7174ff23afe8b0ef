import { once } from 'node:events';

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** Aborts on SIGINT, SIGTERM or SIGHUP. Another, more than a second later, ends the process at once. */
export function stopSignal(): { signal: AbortSignal; stopped: Promise<unknown> } {
  const controller = new AbortController();
  let firstAt = 0;
  const onSignal = (): void => {
    // Under `npm start`, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
    if (controller.signal.aborted && performance.now() - firstAt > 1000) process.exit(1);
    firstAt ||= performance.now();
    controller.abort(new Error('stopped'));
  };
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  return { signal: controller.signal, stopped: once(controller.signal, 'abort') };
}
