import { compressSync } from 'snappy';
import { encodeMessage } from '../dist/ingest/formats/protobuf.js';
import { nextValue } from './fleet.mjs';

export const REMOTE_WRITE_HEADERS = { 'content-encoding': 'snappy' };

/** A series' sample: field 2, which holds a double in field 1 and six bytes of milliseconds in field 2. */
const SAMPLE = Buffer.from([18, 16, 9, 0, 0, 0, 0, 0, 0, 0, 0, 16, 0, 0, 0, 0, 0, 0]);
const VALUE_FROM_END = 15;
const TIME_BYTES = 6;

/** Returns a function that makes one request's body, with a sample of each series at the given millisecond. */
export function remoteWriter(series) {
  const items = series.map(({ deployment, node, instance }) => {
    const labels = Object.entries({ __name__: 'cpu', deployment, instance, node });
    return encodeMessage(Buffer.concat([...labels.map((pair) => encodeMessage(encodeMessage(...pair))), SAMPLE]));
  });
  const request = Buffer.concat(items);
  return (milliseconds) => {
    const time = encodeMessage(milliseconds).subarray(1);
    let end = 0;
    for (const { length } of items) {
      end += length;
      request.writeDoubleLE(nextValue(), end - VALUE_FROM_END);
      request.set(time, end - TIME_BYTES);
    }
    return compressSync(request);
  };
}
