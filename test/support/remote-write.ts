import { compressSync } from 'snappy';
import { encodeMessage } from '../../src/ingest/formats/protobuf.js';

/** A WriteRequest of [labels, ...[time, value]] series, where a value may be 'stale'. */
export function writeRequest(...series) {
  const second = (bytes) => encodeMessage('', bytes).subarray(2);
  const sample = ([time, value]) => {
    const double = Buffer.alloc(9, 9);
    if (value === 'stale') double.writeBigUInt64LE(0x7ff0000000000002n, 1);
    else double.writeDoubleLE(value, 1);
    return second(Buffer.concat([double, second(Math.round(time * 1000))]));
  };
  return Buffer.concat(
    series.map(([labels, ...samples]) =>
      encodeMessage(
        Buffer.concat([
          ...Object.entries(labels).map((pair) => encodeMessage(encodeMessage(...pair))),
          ...samples.map(sample),
        ]),
      ),
    ),
  );
}

export function remoteWrite(server, ...series) {
  return server.raw('POST', '/api/v1/write', compressSync(writeRequest(...series)), {
    'content-type': 'application/x-protobuf',
    'content-encoding': 'snappy',
  });
}
