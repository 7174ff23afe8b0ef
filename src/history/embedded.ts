import { setImmediate as nextTurn } from 'node:timers/promises';
import { LIMITS } from '../model/limits.js';
import { endsSeries, type Point, type Sample, type SeriesRef } from '../model/sample.js';
import { SampleBatch, SeriesMemo } from '../model/sample-batch.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat } from '../util/clock.js';
import { chunked } from '../util/concurrency.js';
import { messageOf } from '../util/errors.js';
import { inTurns } from '../util/slices.js';
import { Head } from './head.js';
import { type History, type HistoryQuery, type HistorySeries, tooManyPoints } from './history.js';
import { HistoryFile, type StoredSeries } from './history-file.js';
import { LogFiles } from './log-files.js';
import { averagedBy, inTimeOrder } from './points.js';
import { SeriesIndex } from './series-index.js';

/** Short, so that a flood cannot take the head far past its size for sealing. */
const ROUND_SECONDS = 0.2;
const SEAL_AFTER_SECONDS = 1800;
const QUICK_FILL_SECONDS = 20;
const SEAL_AFTER_SAMPLES = 1_000_000;
/** V8 collects the whole heap after each 64 MB of new buffers, even of untouched ones, so a head's first growth stays well below that. */
const HEAD_CAPACITY = 1_500_000;
/** About 100 MB. The head grows this far only while the disk refuses writes. */
const MOST_HEAD_SAMPLES = 4_000_000;
/** A series is read a day at a time, so that a month of it is never in memory for the sake of a few averages. */
const READ_SECONDS = 86_400;
/** Series or chunks handled between two turns of the event loop. */
const SLICE = 500;
/** The same for series that are only named or forgotten. */
const SERIES_SLICE = 5000;

/**
 * History in the data folder. Samples gather in a head, which is logged five times a second,
 * and from time to time sealed into a chunk for each series.
 */
export class EmbeddedHistory implements History {
  readonly backend = 'embedded';
  fault: string | undefined;
  private readonly file: HistoryFile;
  private readonly log: LogFiles;
  private readonly index: SeriesIndex;
  private readonly loop: Loop;
  private readonly ids = new SeriesMemo<number>();
  private head: Head;
  private spare = new Head(HEAD_CAPACITY);
  /** The head before this one, until all of it is in chunks. */
  private sealing: { head: Head; left: number[][]; filledIn: number; deleteLog(): void } | undefined;
  private unloggedSeries: StoredSeries[] = [];
  private loggedCount: number;
  private sealedAt = Number.NEGATIVE_INFINITY;
  /** Whether a series may have lost its last chunk. */
  private expiredSome = true;
  private closing: Promise<void> | undefined;

  /** @param retention Seconds for which a sample is kept. */
  constructor(
    path: string,
    private readonly retention: number,
    private readonly runtime: Runtime,
  ) {
    this.file = new HistoryFile(path);
    const series = this.file.series();
    this.index = new SeriesIndex(series);
    this.log = new LogFiles(path);
    const logs = this.log.read();
    this.head = new Head(Math.max(HEAD_CAPACITY, Head.samplesIn(logs)));
    const stored = new Set(series.map(({ id }) => id));
    for (const records of logs) this.head.addLogged(records, stored);
    this.loggedCount = this.head.count;
    this.loop = repeat(
      runtime.clock,
      ROUND_SECONDS,
      () => this.maintain(),
      (error) => {
        if (this.fault !== messageOf(error)) runtime.log.error({ err: error }, 'history cannot be written');
        this.fault = messageOf(error);
      },
    );
  }

  append(samples: Iterable<Sample>): void {
    if (samples instanceof SampleBatch) this.appendBatch(samples);
    else
      for (const sample of samples)
        if (!endsSeries(sample.value)) this.add(this.idOf(sample), sample.time, sample.value);
  }

  query(query: HistoryQuery): Promise<HistorySeries[]> {
    return inTurns(this.read(query));
  }

  close(): Promise<void> {
    this.closing ??= this.loop.stop().then(() => {
      try {
        this.writeLog();
      } finally {
        this.log.close();
        this.file.close();
      }
    });
    return this.closing;
  }

  private *read(query: HistoryQuery): Generator<void, HistorySeries[]> {
    const now = this.runtime.clock.now();
    const from = Math.max(query.from, now - this.retention);
    const stretch = Math.ceil(READ_SECONDS / (query.step ?? 1)) * (query.step ?? 1);
    const metrics = query.metrics && new Set(query.metrics);
    const found: HistorySeries[] = [];
    let total = 0;
    for (const series of this.index.of(query, query.node)) {
      yield;
      const { id, node, instance, metric } = series;
      if ((query.instance ?? instance) !== instance || metrics?.has(metric) === false) continue;
      const recent = [this.sealing?.head, this.head].flatMap((head) => head?.flatPointsOf(id).slice() ?? []);
      let points: Point[] = [];
      // A series may expire during a pause, and its id go to another.
      for (let start = from; start <= query.to && this.index.find(series) === id; ) {
        const next = (Math.floor(start / stretch) + 1) * stretch;
        const end = next > now ? Number.POSITIVE_INFINITY : next;
        const chunks = this.file.chunks(id, start, Math.min(end, query.to));
        const written = (function* () {
          yield* chunks;
          yield* recent;
        })();
        const raw = yield* inTimeOrder(written, (time) => time >= start && time < end && time <= query.to);
        points = points.concat(query.step ? averagedBy(query.step, raw) : raw);
        if (total + points.length > LIMITS.pointsPerQuery) throw tooManyPoints();
        yield;
        start = end;
      }
      total += points.length;
      if (points.length > 0) found.push({ node, instance, metric, points });
    }
    return found;
  }

  private appendBatch({ series, times, values, length, numbers }: SampleBatch): void {
    const { ids } = this;
    ids.follow(numbers);
    for (let index = 0; index < length; index++) {
      if (endsSeries(values[index] as number)) continue;
      const number = series[index] as number;
      if (ids.get(number) === undefined) ids.set(number, this.idOf(numbers.get(number)));
      this.add(ids.get(number), times[index] as number, values[index] as number);
    }
  }

  private add(id: number | undefined, time: number, value: number): void {
    if (id !== undefined && this.head.count < MOST_HEAD_SAMPLES) this.head.add(id, time, value);
    else this.runtime.metrics.dropped.inc({ cause: 'history' });
  }

  private idOf(sample: SeriesRef): number | undefined {
    const known = this.index.find(sample);
    if (known !== undefined || this.index.size >= LIMITS.storedSeries) return known;
    const { tenant, deployment, node, instance, metric } = sample;
    const id = this.index.add(sample);
    this.unloggedSeries.push({ id, tenant, deployment, node, instance, metric });
    return id;
  }

  private async maintain(): Promise<void> {
    const { clock } = this.runtime;
    const now = clock.monotonic();
    const due =
      now - this.sealedAt >= Math.min(SEAL_AFTER_SECONDS, this.retention / 2) || this.head.count >= SEAL_AFTER_SAMPLES;
    // Expiry comes first: on a full disk it is what makes room for the rest.
    while (due && this.file.deleteChunksBefore(clock.now() - this.retention, SLICE) > 0) {
      this.expiredSome = true;
      await nextTurn();
    }
    // More may come meanwhile, and `writeLog` stores all that are left in one go.
    while (this.unloggedSeries.length > SERIES_SLICE) {
      this.file.addSeries(this.unloggedSeries.slice(0, SERIES_SLICE));
      this.unloggedSeries.splice(0, SERIES_SLICE);
      await nextTurn();
    }
    this.writeLog();
    if (due && !this.sealing) {
      this.sealing = {
        head: this.head,
        left: chunked(this.head.seriesIds, SLICE),
        filledIn: now - this.sealedAt,
        deleteLog: this.log.cut(),
      };
      [this.head, this.spare] = [this.spare, this.head];
      this.loggedCount = 0;
      this.sealedAt = now;
    }
    await this.seal();
    this.fault = undefined;
  }

  private writeLog(): void {
    if (this.head.count === this.loggedCount) return;
    this.file.addSeries(this.unloggedSeries);
    this.unloggedSeries = [];
    this.log.append(this.head.logFrom(this.loggedCount));
    this.loggedCount = this.head.count;
  }

  /** A crash midway leaves some samples both in chunks and in the log, and a query keeps one of each. */
  private async seal(): Promise<void> {
    if (!this.sealing) return;
    const { head, left, filledIn, deleteLog } = this.sealing;
    for (let ids = left.at(-1); ids; ids = left.at(-1)) {
      this.file.addChunks(ids, (id) => head.flatPointsOf(id));
      left.pop();
      await nextTurn();
    }
    this.file.sync();
    deleteLog();
    this.sealing = undefined;
    head.clear();
    // Fresh memory costs CPU, which matters only where heads fill quickly. Elsewhere it is better given back.
    if (filledIn > QUICK_FILL_SECONDS) this.spare = new Head(HEAD_CAPACITY);
    if (this.expiredSome) await inTurns(this.forgetEmptySeries());
    this.expiredSome = false;
  }

  private *forgetEmptySeries(): Generator<void> {
    for (let first = 0; first <= this.index.highestId; first += SERIES_SLICE) {
      const expired = this.file.seriesWithoutChunks(first, SERIES_SLICE).filter(({ id }) => !this.head.has(id));
      this.file.deleteSeries(expired.map(({ id }) => id));
      for (const series of expired) this.index.delete(series);
      if (expired.length > 0) this.ids.clear();
      yield;
    }
  }
}
