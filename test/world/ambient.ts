import { Process } from './process.js';

/* What the bundle gives Tidemark's source in place of the machine's own time and luck. */

export const performance = { now: () => Process.current.monotonic() * 1000 };
export const dateNow = () => Process.current.now() * 1000;
export const random = () => Process.current.random();

export function setTimeout(fire, milliseconds = 0, ...values) {
  const timer = Process.current.after(milliseconds / 1000, () => fire(...values));
  return Object.assign(timer, { unref: () => timer });
}

export function clearTimeout(timer) {
  if (timer) timer.fire = undefined;
}

export async function nextTurn() {}

export function delay(milliseconds, _value, { signal = undefined } = {}) {
  return Process.current.nap(milliseconds / 1000, signal);
}
