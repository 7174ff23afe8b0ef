import { formatNumber } from '../../util/text.js';

/** Stops waiting for `work`, which the caller must end itself if it can. */
export async function withDeadline<T>(seconds: number, work: T | Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no answer within ${formatNumber(seconds)}s`)), seconds * 1000);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
