const MARK_SECONDS = 10;

/** The id of a stream's entry is Redis's time in milliseconds and a number, such as 1700000000000-0. */
function partsOf(id: string): [time: bigint, sequence: bigint] {
  const [time = '0', sequence = '0'] = id.split('-');
  return [BigInt(time), BigInt(sequence)];
}

/** The greatest id below this one. */
export function idBefore(id: string): string {
  const [time, sequence] = partsOf(id);
  return sequence > 0n ? `${time}-${sequence - 1n}` : `${time - 1n}-${2n ** 64n - 1n}`;
}

/** Remembers where a stream ended from time to time, so that it is trimmed by age with no trust in a wall clock. */
export class StreamMarks {
  private marks: { id: string; at: number }[] = [];

  /** @param now Monotonic. */
  note(id: string, now: number): void {
    const last = this.marks.at(-1);
    // Ids fall only where the stream was lost, and made again after Redis's clock stepped back.
    if (last && partsOf(id)[0] < partsOf(last.id)[0]) this.marks = [{ id, at: now }];
    else if (!last || now >= last.at + MARK_SECONDS) this.marks.push({ id, at: now });
  }

  /** An id below which every entry was added by `time`. */
  oldestAfter(time: number): string {
    while ((this.marks[1]?.at ?? Number.POSITIVE_INFINITY) <= time) this.marks.shift();
    const [first] = this.marks;
    return first && first.at <= time ? first.id : '0';
  }
}
