import { setMaxListeners } from 'node:events';
import { LIMITS } from '../../model/limits.js';
import { endsSeries, type Sample } from '../../model/sample.js';
import { SampleBatch, SeriesMemo } from '../../model/sample-batch.js';
import type { Runtime } from '../../telemetry/runtime.js';
import { systemClock } from '../../util/clock.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import { pacer } from '../../util/turns.js';
import { type History, type HistoryQuery, type HistorySeries, tooManyPoints } from '../history.js';
import { InfluxAccess } from './access.js';
import { type InfluxAddress, InfluxConnection, type ResultSeries } from './connection.js';
import { decodeName, lineStart, nanoseconds, parseTime, selectStatement } from './schema.js';
import { InfluxWriter } from './writer.js';

interface InfluxOptions extends InfluxAddress {
  /** Seconds for which a sample is kept. */
  retention: number;
  /** Seconds for each exchange. Default: 10. */
  timeout?: number;
  /** Line protocol kept while writes fail. Default: 64 MiB, about 500,000 samples. */
  bufferBytes?: number;
}

/** After a timeout, queries fail at once for this long. Else 200 refills would each wait, and a shutdown for them. */
const SILENCE_SECONDS = 2;

async function seriesOf(parts: readonly ResultSeries[]): Promise<HistorySeries[]> {
  if (parts.reduce((sum, { values }) => sum + (values?.length ?? 0), 0) > LIMITS.pointsPerQuery) throw tooManyPoints();
  const found = new Map<string, HistorySeries>();
  const pace = pacer();
  for (const { tags: { node = '', instance = '', metric = '' } = {}, values = [] } of parts) {
    const key = `${node}\n${instance}\n${metric}`;
    const series = found.get(key) ?? {
      node: decodeName(node),
      instance: decodeName(instance) || undefined,
      metric: decodeName(metric),
      points: [],
    };
    found.set(key, series);
    for (const [time, value] of values) series.points.push([parseTime(time), value]);
    await pace();
  }
  return [...found.values()];
}

/** History in InfluxDB 1.x or 2.x. It opens whether or not the server is there. */
export class InfluxHistory implements History {
  readonly backend = 'influxdb';
  private readonly connection: InfluxConnection;
  private readonly writer: InfluxWriter;
  private readonly stopping = new AbortController();
  private readonly lineStarts = new SeriesMemo<string>();
  /** Most samples have the time of the one before. */
  private lineEnd = { time: Number.NaN, text: '' };
  private silence: { until: number; error: TidemarkError } | undefined;
  private access: InfluxAccess | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly options: InfluxOptions,
    private readonly runtime: Runtime,
  ) {
    this.connection = new InfluxConnection(options, options.timeout ?? 10);
    this.writer = new InfluxWriter(this.connection, options.retention, options.bufferBytes ?? 64 * 2 ** 20, runtime);
    // Each query under way listens to it.
    setMaxListeners(0, this.stopping.signal);
  }

  get fault(): string | undefined {
    return this.access?.fault ?? this.writer.fault;
  }

  /** From now on, `fault` also tells of a permission that is missing and has not been needed yet. */
  watchAccess(): this {
    this.access ??= new InfluxAccess(this.connection, this.runtime.log);
    return this;
  }

  append(samples: Iterable<Sample>): void {
    if (samples instanceof SampleBatch) this.appendBatch(samples);
    else for (const sample of samples) this.add(lineStart(sample), sample.time, sample.value);
  }

  async query(query: HistoryQuery): Promise<HistorySeries[]> {
    const from = Math.max(query.from, this.runtime.clock.now() - this.options.retention);
    // To InfluxQL, an empty instance would mean the node's own series.
    if (from > query.to || query.metrics?.length === 0 || query.instance === '') return [];
    return seriesOf(await this.select(selectStatement({ ...query, from })));
  }

  close(): Promise<void> {
    this.stopping.abort(new Error('Tidemark is stopping'));
    this.closing ??= Promise.all([this.access?.stop(), this.writer.close()]).then(() => undefined);
    return this.closing;
  }

  private appendBatch({ series, times, values, length, numbers }: SampleBatch): void {
    const { lineStarts } = this;
    lineStarts.follow(numbers);
    for (let index = 0; index < length; index++) {
      const number = series[index] as number;
      if (lineStarts.get(number) === undefined) lineStarts.set(number, lineStart(numbers.get(number)));
      this.add(lineStarts.get(number) as string, times[index] as number, values[index] as number);
    }
  }

  private add(start: string, time: number, value: number): void {
    if (endsSeries(value)) return;
    if (time !== this.lineEnd.time) this.lineEnd = { time, text: ` ${nanoseconds(time)}` };
    // InfluxDB has no infinity, and 2.x would refuse the whole batch for one.
    if (Number.isFinite(value + time)) this.writer.add(start + value + this.lineEnd.text);
    else this.runtime.metrics.dropped.inc({ cause: 'history' });
  }

  private async select(statement: string): Promise<ResultSeries[]> {
    if (this.silence && systemClock.monotonic() < this.silence.until) throw this.silence.error;
    try {
      await this.writer.flush();
      const parts = await this.connection.run(statement, this.stopping.signal);
      // VictoriaMetrics answers every statement with a list of databases.
      if (parts.some(({ columns }) => columns?.[0] !== 'time')) throw new Error('it does not answer InfluxQL queries');
      return parts;
    } catch (cause) {
      if (this.connection.lacksDatabase(cause)) return [];
      if (messageOf(cause).startsWith('the answer is larger')) throw tooManyPoints();
      const message = `history cannot be read from ${this.connection.describe(cause)}`;
      const error = new TidemarkError('service_unavailable_error', message);
      if (messageOf(cause).startsWith('no answer within'))
        this.silence = { until: systemClock.monotonic() + SILENCE_SECONDS, error };
      throw error;
    }
  }
}
