import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { PageThread } from '../net/pages/thread.js';

/** By these shares the heap may grow between two full collections. A large one is mostly a fleet's records, which last. */
const SMALL_PERCENT = 80;
const LARGE_PERCENT = 15;
const LARGE_BYTES = 160 * 2 ** 20;
const ADJUST_MS = 1000;
/** Scrapes under way outlive the young heap. At thousands a second, 15% would mean a full collection every second or two. */
const MANY_SCRAPES_PER_SECOND = 1000;
const SCRAPING_PERCENT = 80;

/** Left alone, V8 lets the heap grow to four times what is live before it collects. */
function keepHeapSmall(): void {
  // Else code whose first objects lasted, as at a start, goes on to put its garbage straight into the old heap.
  setFlagsFromString('--no-allocation-site-pretenuring');
  let scrapes = 0;
  const adjust = (): void => {
    const isScraping = PageThread.requests - scrapes > (MANY_SCRAPES_PER_SECOND * ADJUST_MS) / 1000;
    scrapes = PageThread.requests;
    const percent = getHeapStatistics().used_heap_size > LARGE_BYTES ? LARGE_PERCENT : SMALL_PERCENT;
    setFlagsFromString(`--heap-growing-percent=${isScraping ? SCRAPING_PERCENT : percent}`);
  };
  setInterval(adjust, ADJUST_MS).unref();
  adjust();
}

/** Call it only in a process of Tidemark's own. */
export function tuneV8(): void {
  // A third of V8's default. The code is as quick, and compiling it takes less of the CPU that a new server or a burst needs.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=300');
  keepHeapSmall();
}
