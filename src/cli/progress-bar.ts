import { type Clock, systemClock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';

const WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';

/** One line that is redrawn on a terminal, and elsewhere a plain line at each fifth. */
export class ProgressBar {
  private readonly startedAt: number;
  private fifths = 0;

  constructor(
    private readonly total: number,
    private readonly noun: string,
    private readonly stream: { isTTY?: boolean; write(text: string): unknown } = process.stderr,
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
