import type { OnProgress } from '../simulate/progress.js';
import { type Clock, systemClock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';

const WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';
/** A run that ends sooner shows no progress. */
const QUIET_SECONDS = 2;
/** Off a terminal, where each update is a line of a log. */
const SECONDS_BETWEEN_LINES = 5;

type Stream = { isTTY?: boolean; write(text: string): unknown };

/** One line that is redrawn on a terminal, and elsewhere a plain line at each fifth. */
export class ProgressBar {
  private readonly startedAt: number;
  private fifths = 0;

  constructor(
    private readonly total: number,
    private readonly noun: string,
    private readonly stream: Stream = process.stderr,
    private readonly clock: Pick<Clock, 'monotonic'> = systemClock,
  ) {
    this.startedAt = clock.monotonic();
  }

  update(done: number): void {
    const share = done / this.total;
    const left = Math.ceil(((this.clock.monotonic() - this.startedAt) * (this.total - done)) / done);
    const text = `${done}/${this.total} ${this.noun}${done < this.total ? `, about ${formatDuration(left)} left` : ''}`;
    const fifths = Math.floor((5 * done) / this.total);
    if (this.stream.isTTY)
      this.stream.write(`${CLEAR_LINE}[${'#'.repeat(Math.floor(share * WIDTH)).padEnd(WIDTH, '-')}] ${text}`);
    else if (fifths > this.fifths) this.stream.write(`${text}\n`);
    this.fifths = fifths;
  }

  clear(): void {
    if (this.stream.isTTY) this.stream.write(CLEAR_LINE);
  }
}

/** A bar for each stage of a run in turn, once the run has proved to be long. Clear it before writing anything else. */
export function stagedProgress(
  stream: Stream = process.stderr,
  clock: Pick<Clock, 'monotonic'> = systemClock,
): { onProgress: OnProgress; clear(): void } {
  let due = clock.monotonic() + QUIET_SECONDS;
  let stage: { noun: string; bar: ProgressBar } | undefined;
  return {
    onProgress(noun, done, total) {
      if (stage?.noun !== noun) stage = { noun, bar: new ProgressBar(total, noun, stream, clock) };
      else if (clock.monotonic() >= due) {
        stage.bar.update(done);
        if (!stream.isTTY) due = clock.monotonic() + SECONDS_BETWEEN_LINES;
      }
    },
    clear: () => stage?.bar.clear(),
  };
}
