import type { Context } from 'koa';
import { encodeMessage } from '../ingest/formats/protobuf.js';

export const PROTOBUF = 'application/x-protobuf';

/** An SDK sends its traces and logs to the same host as its metrics, and is told in its own terms that they are not taken. */
const OTLP_PATH = /^\/v1\/(?:metrics|traces|logs)\/?$/;
/** gRPC's code for each HTTP status. */
const CODES: Record<number, number> = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 12, // UNIMPLEMENTED
  405: 12,
  408: 4, // DEADLINE_EXCEEDED
  413: 8, // RESOURCE_EXHAUSTED
  415: 3,
  429: 8,
  503: 14, // UNAVAILABLE
};
const INTERNAL = 13;

export function mediaTypeOf(http: Context): string {
  return http.request.type.toLowerCase().trim();
}

/** OTLP wants each failure as a google.rpc.Status in the request's encoding. The usual JSON is one already: it has `message`. */
export function answerAsOtlpStatus(http: Context, message: string): void {
  if (!OTLP_PATH.test(http.path) || mediaTypeOf(http) !== PROTOBUF) return;
  http.type = PROTOBUF;
  http.body = encodeMessage(CODES[http.status] ?? INTERNAL, message);
}
