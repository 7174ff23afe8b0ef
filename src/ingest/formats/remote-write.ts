import { LIMITS } from '../../model/limits.js';
import { END_OF_SERIES } from '../../model/sample.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import { decodeMessage, type MessageType, splitMessage } from './protobuf.js';
import type { ReportSink } from './reported.js';
import { prometheusName, TOO_MANY_LABELS } from './series-names.js';
import { PIECE_BYTES, type Steps } from './steps.js';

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
  } catch (error) {
    throw new TidemarkError('bad_parameters_error', `the body is not in snappy's block format: ${messageOf(error)}`);
  }
}

function* readSeries(timeseries: TimeSeries[], sink: ReportSink, firstNumber: number): Steps {
  const double = new DataView(new ArrayBuffer(8));
  for (const [index, { labels: pairs = [], samples = [] }] of timeseries.entries()) {
    if (sink.isFull?.()) yield;
    const labels = new Map<string, string>();
    for (const { name = '', value } of pairs) if (value) labels.set(name, value);
    const metric = labels.get('__name__');
    if (metric === undefined || labels.size > LIMITS.labels) {
      sink.reject(metric === undefined ? 'it has no __name__ label' : TOO_MANY_LABELS, firstNumber + index);
      continue;
    }
    labels.delete('__name__');
    // Samples come without their type, and only this suffix is kept for counters.
    const name = prometheusName(metric, labels, metric.endsWith('_total') ? 'counter' : 'gauge');
    for (const { bits = 0n, timestamp = 0 } of samples) {
      if (sink.isFull?.()) yield;
      double.setBigUint64(0, bits);
      const value = double.getFloat64(0);
      const time = timestamp / 1000;
      if (bits === STALENESS_MARKER) sink.sample({ name, value: END_OF_SERIES, time }, firstNumber + index);
      // Any other NaN is ordinary here, as in the quantiles of an empty summary.
      else if (Number.isFinite(value)) sink.sample({ name, value, time }, firstNumber + index);
    }
  }
}

/** Prometheus remote write 1.0, decompressed. A "line" is a series' position. A damaged request gives nothing. */
export function* parseRemoteWrite(bytes: Buffer, sink: ReportSink): Steps {
  const seriesIn = (piece: [number, number]): TimeSeries[] =>
    (decodeMessage(bytes, WRITE_REQUEST, ...piece) as { timeseries?: TimeSeries[] }).timeseries ?? [];
  const pieces: [number, number][] = [];
  for (const piece of splitMessage(bytes, 2 * PIECE_BYTES)) {
    // The first is checked as it is read, and most requests have no other.
    if (pieces.push(piece) === 1) continue;
    seriesIn(piece);
    yield;
  }
  let number = 1;
  for (const [index, piece] of pieces.entries()) {
    if (index > 0) yield;
    const series = seriesIn(piece);
    yield* readSeries(series, sink, number);
    number += series.length;
  }
}
