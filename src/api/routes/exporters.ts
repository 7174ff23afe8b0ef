import * as z from 'zod';
import { parseOtlp, readOtlp } from '../../ingest/formats/otlp.js';
import { encodeMessage } from '../../ingest/formats/protobuf.js';
import { parseRemoteWrite, unsnappy } from '../../ingest/formats/remote-write.js';
import { ownerOf } from '../../ingest/push.js';
import { LIMITS } from '../../model/limits.js';
import { TidemarkError } from '../../util/errors.js';
import { plural, quote } from '../../util/text.js';
import { readBody, receive, refuseContent } from '../body.js';
import { jsonObject } from '../fields.js';
import { mediaTypeOf, PROTOBUF } from '../otlp-status.js';
import { admitPush, senderOf } from '../pushing.js';
import type { Call, Route } from '../route.js';

const NAMED_IN_MESSAGE = 3;
/** An OTLP request is decoded whole, so those larger than this are taken one at a time. */
const SMALL_OTLP_BYTES = 16 * 1024;

const otlpReply = z.object({
  partialSuccess: z.object({ rejectedDataPoints: z.string(), errorMessage: z.string() }).optional(),
});

/** Prometheus sends a batch again after a 5xx, and drops it after a 4xx: after a 429 too, unless `retry_on_http_429` is set. */
async function remoteWrite(call: Call): Promise<null> {
  const { http, services } = call;
  const message = /;\s*proto="?([^";\s]*)/i.exec(http.get('content-type'))?.[1] ?? 'prometheus.WriteRequest';
  if (message !== 'prometheus.WriteRequest')
    refuseContent(
      `only remote write 1.0 is taken, not ${quote(message)}; set protobuf_message to prometheus.WriteRequest`,
    );
  const encoding = http.get('content-encoding').toLowerCase() || 'snappy';
  if (encoding !== 'snappy') refuseContent(`Content-Encoding ${quote(encoding)} is not supported; use snappy`);
  const { accepted, rejected, errors, outOfScope } = await admitPush(call, async (hold) => {
    const bytes = await unsnappy(await receive(http, LIMITS.pushBytes, hold), hold);
    return services.intake.push(await senderOf(call), parseRemoteWrite, bytes);
  });
  if (rejected === 0) return null;
  const causes = errors.slice(0, NAMED_IN_MESSAGE).map(({ line, message }) => `series ${line}: ${message}`);
  throw new TidemarkError(
    outOfScope ? 'forbidden_error' : 'bad_parameters_error',
    `partial write: ${plural(accepted, 'sample')} kept, ${rejected} rejected; ${causes.join('; ')}`,
  );
}

/** Returns how many points were not kept, and the first few causes. */
async function pushOtlp(call: Call, bytes: Buffer, json: boolean): Promise<{ lost: number; causes: string[] }> {
  const { intake } = call.services;
  const sender = await senderOf(call);
  const request = await intake.inTurns(ownerOf(sender), readOtlp(bytes, json ? 'json' : 'protobuf'));
  const { rejected, unmatched, errors, unmatched_lines } = await intake.push(sender, parseOtlp, {
    request,
    part: 'points',
  });
  // A point whose count is kept is not lost, so a sum that is refused gives only a warning.
  const sums = await intake.push(sender, parseOtlp, { request, part: 'sums' });
  const causes = new Set([...errors, ...unmatched_lines, ...sums.errors].map(({ message }) => message));
  return { lost: rejected + unmatched, causes: [...causes].slice(0, NAMED_IN_MESSAGE) };
}

/** OTLP answers in the request's encoding, and with 200 even where some points are not kept. */
async function exportOtlp(call: Call): Promise<object> {
  const { http, services } = call;
  const type = mediaTypeOf(http);
  const json = type === 'application/json';
  if (!json && type !== PROTOBUF)
    refuseContent(`Content-Type must be ${PROTOBUF} or application/json, not ${quote(type)}`);
  const { lost, causes } = await admitPush(call, async (hold) => {
    const bytes = await readBody(http, LIMITS.pushBytes, hold);
    const push = (): ReturnType<typeof pushOtlp> => pushOtlp(call, bytes, json);
    return bytes.length > SMALL_OTLP_BYTES ? services.intake.load.alone(call.tenant, push) : push();
  });
  const errorMessage = causes.join('; ');
  if (json) return errorMessage ? { partialSuccess: { rejectedDataPoints: String(lost), errorMessage } } : {};
  http.type = PROTOBUF;
  return errorMessage ? encodeMessage(encodeMessage(lost, errorMessage)) : encodeMessage();
}

export const exporterRoutes: Route[] = [
  {
    method: 'POST',
    path: '/api/v1/write',
    summary: 'Push by Prometheus remote write 1.0, compressed with snappy',
    takes: { [PROTOBUF]: null },
    reply: null,
    handle: remoteWrite,
  },
  {
    method: 'POST',
    path: '/v1/metrics',
    summary: "Push by OTLP. The reply has the request's encoding.",
    takes: { [PROTOBUF]: null, 'application/json': jsonObject },
    reply: otlpReply,
    handle: exportOtlp,
  },
];
