import { LIMITS } from '../../model/limits.js';
import { END_OF_SERIES } from '../../model/sample.js';
import { TidemarkError } from '../../util/errors.js';
import { type KnownLines, type Summed, UNKNOWN } from './known-lines.js';
import { decodeMessage, endOfField, type MessageType } from './protobuf.js';
import type { LineSink, Placement } from './quick-lines.js';
import { prometheusName, TOO_MANY_LABELS } from './series-names.js';
import { PIECE_BYTES, type Steps } from './steps.js';
import { UsualSeries } from './usual-series.js';

interface TimeSeries {
  labels?: { name?: string; value?: string }[];
  samples?: { bits?: bigint; timestamp?: number }[];
}

const LABEL: MessageType = { 1: ['name', 'string'], 2: ['value', 'string'] };
const SAMPLE: MessageType = { 1: ['bits', 'bits'], 2: ['timestamp', 'int64'] };
const WRITE_REQUEST: MessageType = { 1: ['timeseries', [{ 1: ['labels', [LABEL]], 2: ['samples', [SAMPLE]] }]] };

/** The one NaN by which Prometheus says that a series has ended. */
const STALENESS_MARKER = 0x7ff0000000000002n;

/** Snappy's block format begins with the size that it unpacks to, so too large a one is refused unread. */
export async function unsnappy(bytes: Buffer, hold: (bytes: number) => void): Promise<Buffer> {
  let size = 0;
  for (const [index, byte] of bytes.subarray(0, 5).entries()) {
    size += (byte & 127) * 128 ** index;
    if (byte < 128) break;
  }
  if (size > LIMITS.pushBytes)
    throw new TidemarkError(
      'payload_too_large_error',
      `the body is larger than the limit of ${LIMITS.pushBytes / 2 ** 20} MiB, once decompressed`,
    );
  hold(size);
  const { uncompress } = await import('snappy');
  try {
    return (await uncompress(bytes, { asBuffer: true })) as Buffer;
  } catch {
    const isFramed = bytes.toString('latin1', 4, 10) === 'sNaPpY';
    const cause = isFramed ? 'it is in the framed format' : 'it is damaged, or not compressed';
    throw new TidemarkError('bad_parameters_error', `the body is not in snappy's block format: ${cause}`);
  }
}

/** A sink with no `knownSeries` gets every sample by its name. */
export interface SeriesSink extends LineSink {
  /** By the bytes of their labels. It is asked again after each pause, in which they may be forgotten. */
  knownSeries?(): KnownLines | undefined;
  addSummed(summed: Summed, time: number, value: number, line: number): void;
}

const NO_MORE: readonly never[] = [];
const double = new DataView(new ArrayBuffer(8));

/** Undefined where the field is no series, such as metadata. */
function decodeSeries(bytes: Buffer, start: number, end: number): TimeSeries | undefined {
  return (decodeMessage(bytes, WRITE_REQUEST, start, end) as { timeseries?: TimeSeries[] }).timeseries?.[0];
}

/** Returns the place of its last sample. */
function* readSeries(
  { labels: pairs = [], samples = [] }: TimeSeries,
  sink: SeriesSink,
  number: number,
): Steps<Placement | undefined> {
  const labels = new Map<string, string>();
  for (const { name = '', value } of pairs) if (value) labels.set(name, value);
  const metric = labels.get('__name__');
  if (metric === undefined || labels.size > LIMITS.labels)
    return void sink.reject(metric === undefined ? 'it has no __name__ label' : TOO_MANY_LABELS, number);
  labels.delete('__name__');
  // Samples come without their type, and only this suffix is kept for counters.
  const name = prometheusName(metric, labels, metric.endsWith('_total') ? 'counter' : 'gauge');
  let placement: Placement | undefined;
  for (const [index, { bits = 0n, timestamp = 0 }] of samples.entries()) {
    if (index > 0 && sink.isFull?.()) yield;
    double.setBigUint64(0, bits);
    const value = double.getFloat64(0);
    const time = timestamp / 1000;
    if (bits === STALENESS_MARKER) sink.sample({ name, value: END_OF_SERIES, time }, number);
    // Any other NaN is ordinary here, as in the quantiles of an empty summary.
    else if (Number.isFinite(value)) placement = sink.sample({ name, value, time }, number);
  }
  return placement;
}

/** Prometheus sends the same labels again and again, so they are decoded once, and after that only the sample is read. */
class RequestReader {
  private readonly usual: UsualSeries;
  private position = 0;
  private number = 1;

  constructor(
    private readonly bytes: Buffer,
    private readonly sink: SeriesSink,
  ) {
    this.usual = new UsualSeries(bytes);
  }

  *read(): Steps {
    const { bytes, sink } = this;
    for (let checked = this.check(0); checked < bytes.length; checked = this.check(checked)) yield;
    for (let pieceEnd = PIECE_BYTES; this.position < bytes.length; ) {
      if (this.position >= pieceEnd || sink.isFull?.()) {
        yield;
        pieceEnd = this.position + PIECE_BYTES;
      }
      const known = sink.knownSeries?.();
      const stop = Math.min(pieceEnd, bytes.length);
      if (known) this.readKnown(known, stop);
      if (this.position < stop) yield* this.readUnknown(known);
    }
  }

  /** Throws where the piece from `start` on is damaged. Returns its end. */
  private check(start: number): number {
    const { bytes, usual } = this;
    let position = start;
    for (const stop = Math.min(start + PIECE_BYTES, bytes.length); position < stop; ) {
      const isUsual = usual.read(position);
      const end = isUsual ? usual.position : endOfField(bytes, position);
      if (!isUsual) decodeSeries(bytes, position, end);
      position = end;
    }
    return position;
  }

  /** Stops before the first series that is not known, or whose sample needs a closer look. */
  private readKnown(known: KnownLines, stop: number): void {
    const { usual, sink } = this;
    while (this.position < stop && usual.read(this.position)) {
      const { time, value } = usual;
      const line = known.find(usual.view, usual.labelsStart, usual.labelsEnd);
      if (line === UNKNOWN || !Number.isFinite(value) || !sink.acceptsTime(time)) return;
      const { validity, within, summed } = known.termsOf(line);
      if (!validity.valid || within !== sink.within) return;
      if (summed) sink.addSummed(summed, time, value, this.number);
      else sink.accepted.add(known.seriesOf(line), time, value);
      this.position = usual.position;
      this.number++;
    }
  }

  private *readUnknown(known: KnownLines | undefined): Steps {
    const { bytes, usual, sink, position: start } = this;
    this.position = endOfField(bytes, start);
    const decoded = decodeSeries(bytes, start, this.position);
    const placement = decoded && (yield* readSeries(decoded, sink, this.number++));
    // A usual series has one sample, so there has been no pause.
    if (!known || !placement || !usual.read(start)) return;
    const { series, validity, summed } = placement;
    known.remember(usual, usual.labelsStart, usual.labelsEnd, series, {
      more: NO_MORE,
      within: sink.within,
      validity,
      summed,
    });
  }
}

/** Prometheus remote write 1.0, decompressed. A "line" is a series' position. A damaged request gives nothing. */
export function parseRemoteWrite(bytes: Buffer, sink: SeriesSink): Steps {
  return new RequestReader(bytes, sink).read();
}
