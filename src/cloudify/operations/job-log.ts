import type { EventRecord } from '../../model/records.js';
import { mapInTurns } from '../../util/slices.js';
import { truncate } from '../../util/text.js';
import type { Attempt } from './attempt.js';
import type { Machine } from './machine.js';

type Line = Pick<EventRecord, 'level' | 'message'>;

const MOST_CHARACTERS = 256 * 1024;
/** What each line is charged on top of its length, which bounds their number to 2,048. */
const LINE_COST = 128;
const LONGEST_LINE = 8192;
const CHUNK_BYTES = 64 * 1024;
const TAIL_BYTES = 4096;
const TAIL_LINES = 20;
const BATCH_MS = 200;
const NEWLINE = 10;

/** Carries a job's output and logger calls to the execution's events, in batches and up to a limit. */
export class JobLog {
  private pending: Line[] = [];
  private flushedAt = performance.now();
  private read: number;
  private logged: number;

  constructor(
    private readonly attempt: Attempt,
    private readonly machine: Machine,
    private readonly file: string,
  ) {
    ({ read: this.read, logged: this.logged } = attempt.progress);
  }

  add(level: Line['level'], text: string): void {
    if (this.logged >= MOST_CHARACTERS) return;
    const line = this.line(level, text);
    this.pending.push(line);
    this.logged += line.message.length + LINE_COST;
    if (this.logged >= MOST_CHARACTERS)
      this.pending.push({ level: 'warning', message: 'the script says too much; only the end of its output follows' });
  }

  /** Takes the whole lines that the job has printed, and at its end the rest. */
  async follow(ended = false): Promise<void> {
    while (this.logged < MOST_CHARACTERS) {
      const chunk = await this.machine.read(this.file, this.read, CHUNK_BYTES);
      const full = chunk.length === CHUNK_BYTES;
      const length = ended && !full ? chunk.length : chunk.lastIndexOf(NEWLINE) + 1 || (full ? CHUNK_BYTES : 0);
      this.read += length;
      // Masked as a whole, since a secret may be wrapped over several lines.
      const lines = linesOf(await this.attempt.maskedInTurns(chunk.toString('utf8', 0, length)));
      await mapInTurns(lines, (line) => this.add('info', line));
      // Blank lines count toward the limit too, or endless ones would never end this loop.
      if (full && lines.length === 0) this.add('info', '(blank lines)');
      if (!full) return;
    }
  }

  async flushIfDue(): Promise<void> {
    if (performance.now() - this.flushedAt >= BATCH_MS) await this.flush();
  }

  async flush(): Promise<void> {
    if (this.pending.length === 0) return;
    await this.attempt.call.log(this.pending.splice(0));
    this.flushedAt = performance.now();
    this.attempt.save({ read: this.read, logged: this.logged });
  }

  /** Resolves to the last line of output, which usually says why a script failed. */
  async finish(): Promise<string> {
    await this.follow(true);
    const tail = await this.machine.read(this.file, -TAIL_BYTES, TAIL_BYTES);
    const lines = linesOf(this.attempt.masked(tail.toString()))
      .slice(tail.length === TAIL_BYTES ? 1 : 0)
      .slice(-TAIL_LINES);
    if (this.logged >= MOST_CHARACTERS) this.pending.push(...lines.map((line) => this.line('info', line)));
    await this.flush();
    return truncate(this.attempt.masked(lines.at(-1) ?? ''), 300);
  }

  private line(level: Line['level'], text: string): Line {
    return { level, message: truncate(this.attempt.masked(text), LONGEST_LINE).replaceAll('\0', '') };
  }
}

function linesOf(text: string): string[] {
  return text.split(/\r?\n/).filter((line) => line.trim());
}
