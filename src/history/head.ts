const RECORD_BYTES = 20;
const NONE = -1;
/** To reserve megabytes sets off a full collection, so that waits until there are samples to fill them. */
const FIRST_CAPACITY = 4096;

/** The newest samples of all series, in order of arrival. Each links to its series' previous one. */
export class Head {
  count = 0;
  /** Those that have a sample here. */
  seriesIds: number[] = [];
  /** Series id (uint32), time and value (doubles), little-endian: also the log's format on disk. */
  private records = new DataView(new ArrayBuffer(FIRST_CAPACITY * RECORD_BYTES));
  private previous = new Int32Array(FIRST_CAPACITY);
  /** By series id. */
  private latest = new Int32Array(0);
  private scratch = new Float64Array(256);

  /** @param capacity It grows past this. The system gives memory only to the part that is used. */
  constructor(private readonly capacity: number) {}

  static samplesIn(logs: readonly Buffer[]): number {
    return logs.reduce((sum, { byteLength }) => sum + Math.floor(byteLength / RECORD_BYTES), 0);
  }

  add(series: number, time: number, value: number): void {
    if (series >= this.latest.length) this.growFor(series);
    if (this.count === this.previous.length) this.grow();
    const offset = this.count * RECORD_BYTES;
    this.records.setUint32(offset, series, true);
    this.records.setFloat64(offset + 4, time, true);
    this.records.setFloat64(offset + 12, value, true);
    const before = this.latest[series] as number;
    if (before === NONE) this.seriesIds.push(series);
    this.previous[this.count] = before;
    this.latest[series] = this.count++;
  }

  /** A power cut can leave a file with a half record or with zeros at its end, and lose the row of a new series. */
  addLogged(log: Buffer, stored: ReadonlySet<number>): void {
    for (let offset = 0; offset + RECORD_BYTES <= log.length; offset += RECORD_BYTES) {
      const series = log.readUInt32LE(offset);
      if (stored.has(series)) this.add(series, log.readDoubleLE(offset + 4), log.readDoubleLE(offset + 12));
    }
  }

  logFrom(index: number): Buffer {
    return Buffer.from(this.records.buffer, index * RECORD_BYTES, (this.count - index) * RECORD_BYTES);
  }

  has(series: number): boolean {
    return (this.latest[series] ?? NONE) !== NONE;
  }

  /** Times and values by turns, in order of arrival, less those that the next one replaces. It holds until the next call. */
  flatPointsOf(series: number): Float64Array {
    const { records } = this;
    let { scratch } = this;
    let at = scratch.length;
    for (let index = this.latest[series] ?? NONE; index !== NONE; index = this.previous[index] as number) {
      const time = records.getFloat64(index * RECORD_BYTES + 4, true);
      if (at < scratch.length && time === scratch[at]) continue;
      if (at === 0) {
        at = scratch.length;
        this.scratch = new Float64Array(2 * at);
        this.scratch.set(scratch, at);
        scratch = this.scratch;
      }
      scratch[--at] = records.getFloat64(index * RECORD_BYTES + 12, true);
      scratch[--at] = time;
    }
    return scratch.subarray(at);
  }

  clear(): void {
    this.count = 0;
    this.seriesIds = [];
    this.latest.fill(NONE);
  }

  private grow(): void {
    const capacity = Math.max(this.capacity, 2 * this.count);
    const [records, previous] = [new Uint8Array(capacity * RECORD_BYTES), new Int32Array(capacity)];
    records.set(this.logFrom(0));
    previous.set(this.previous);
    this.records = new DataView(records.buffer);
    this.previous = previous;
  }

  private growFor(series: number): void {
    const latest = new Int32Array(2 * series + 1).fill(NONE);
    latest.set(this.latest);
    this.latest = latest;
  }
}
