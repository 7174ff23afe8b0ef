import * as z from 'zod';
import { formatOf, type TextFormat } from '../../ingest/formats/detect.js';
import { GRAPHITE } from '../../ingest/formats/graphite.js';
import { influxFormat, PRECISIONS } from '../../ingest/formats/influx.js';
import { parseJson } from '../../ingest/formats/json.js';
import { PIECE_BYTES, type Steps } from '../../ingest/formats/steps.js';
import { ownerOf, type Receipt } from '../../ingest/push.js';
import { LIMITS } from '../../model/limits.js';
import { OWN_METRIC_PREFIX } from '../../model/sample.js';
import { duration, mapping } from '../../model/schema-parts.js';
import { encodingOf } from '../../readers/decode.js';
import { parseDuration } from '../../util/duration.js';
import { badParameter } from '../../util/errors.js';
import { plural, quote } from '../../util/text.js';
import { parseTime } from '../../util/time.js';
import { readBody, readChunks } from '../body.js';
import { BodyBuffers } from '../body-buffers.js';
import { type Reader, route } from '../declare.js';
import { type List, wholeList } from '../lists.js';
import { admitPush, senderOf } from '../pushing.js';
import { listResource } from '../resource-parts.js';
import { pushedSample, receiptResource, type SeriesResource, seriesResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { visibleDeployment } from '../visibility.js';

const NAMED_IN_MESSAGE = 5;
const DEFAULT_RANGE = 3600;

const BYTE_ORDER_MARK = Buffer.from('\ufeff');

function withoutMark(bytes: Buffer): Buffer {
  return BYTE_ORDER_MARK.equals(bytes.subarray(0, 3)) ? bytes.subarray(3) : bytes;
}

function* asUtf8(bytes: Buffer): Steps<Buffer> {
  const decoder = new TextDecoder(encodingOf(bytes));
  const pieces: Buffer[] = [];
  for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
    const end = start + PIECE_BYTES;
    pieces.push(Buffer.from(decoder.decode(bytes.subarray(start, end), { stream: end < bytes.length })));
    yield;
  }
  return Buffer.concat(pieces);
}

const buffers = new BodyBuffers();

/** With no format given, the text's first lines tell it. */
async function pushBody(call: Call, given: TextFormat | undefined, body: Buffer): Promise<Receipt> {
  const { intake } = call.services;
  const sender = await senderOf(call);
  const bytes = encodingOf(body) === 'utf-8' ? withoutMark(body) : await intake.inTurns(ownerOf(sender), asUtf8(body));
  const format = given ?? formatOf(bytes);
  return format === 'json' ? intake.push(sender, parseJson, bytes) : intake.pushLines(sender, format, bytes);
}

async function push(call: Call, format: TextFormat | undefined): Promise<object> {
  const { http } = call;
  const { outOfScope, ...receipt } = await admitPush(call, async (hold) =>
    buffers.lend(await readChunks(http, LIMITS.pushBytes, hold), (body) => pushBody(call, format, body)),
  );
  if (receipt.rejected === 0) return receipt;
  // A 4xx tells agents not to send the batch again, and "partial write" is the phrase that Telegraf looks for.
  const lines = receipt.errors.slice(0, NAMED_IN_MESSAGE).map(({ line, message }) => `line ${line}: ${message}`);
  const message = `partial write: ${plural(receipt.accepted, 'sample')} kept, ${receipt.rejected} rejected; ${lines.join('; ')}`;
  http.status = outOfScope ? 403 : 400;
  // InfluxDB 1.x clients read `error`, and 2.x ones `code` and `message`.
  return {
    message,
    error_code: outOfScope ? 'forbidden_error' : 'bad_parameters_error',
    server_traceback: null,
    error: message,
    code: 'invalid',
    ...receipt,
  };
}

const precisions = Object.keys(PRECISIONS);
const lineQuery = z.object({
  precision: z.enum([...precisions, ''], { error: `must be one of ${precisions.join(', ')}` }).optional(),
});

async function pushLineProtocol(call: Call, read: Reader<unknown, typeof lineQuery>): Promise<object | null> {
  const precision = PRECISIONS[read.query().precision || 'ns'] as (typeof PRECISIONS)[string];
  const reply = await push(call, influxFormat(precision));
  if ('message' in reply) return reply;
  call.http.status = 204;
  return null;
}

/** Telegraf's InfluxDB 1.x output begins with CREATE DATABASE. There is nothing to create. */
async function acceptCreateDatabase({ http }: Call): Promise<object> {
  const form = new URLSearchParams((await readBody(http, LIMITS.lineBytes)).toString());
  if (/^\s*create\s+database\s/i.test(String(http.query.q ?? form.get('q')))) return { results: [{ statement_id: 0 }] };
  badParameter(`Tidemark does not answer InfluxQL; read history from GET ${API}/metrics`);
}

/** Parses to a function of the present time, since `-1h` is relative to it. */
const moment = z
  .string()
  .transform((text, context) => {
    const ago = text.startsWith('-') ? parseDuration(text.slice(1)) : undefined;
    const time = ago === undefined ? parseTime(text) : -ago;
    if (time === undefined || Math.abs(time) > 9e9)
      context.addIssue(`${quote(text)} is not epoch seconds, ISO 8601, or a time ago such as -1h`);
    return (now: number): number => (ago === undefined ? (time as number) : now - ago);
  })
  .describe('Epoch seconds, ISO 8601, or a time ago such as -1h');

const historyQuery = mapping({
  deployment_id: z.string(),
  node_id: z.string().optional(),
  instance_id: z.string().optional(),
  metric: z.union([z.string().transform((one) => [one]), z.array(z.string())]).optional(),
  from: moment.optional(),
  to: moment.optional(),
  step: duration
    .refine((seconds) => seconds >= 1 && Number.isInteger(seconds), 'must be whole seconds, from 1s')
    .optional(),
});

async function queryHistory(call: Call, read: Reader<unknown, typeof historyQuery>): Promise<List<SeriesResource>> {
  const { services } = call;
  const now = services.clock.now();
  const query = read.query();
  const ref = await visibleDeployment(call, query.deployment_id);
  // Reading the topology of one that is not there gives the usual error.
  if (!(await services.store.visibility(ref))) await services.store.topology(ref);
  const { node_id: node, instance_id: instance, metric: metrics, step } = query;
  const to = query.to?.(now) ?? now + LIMITS.clockLead;
  const from = query.from?.(now) ?? (query.to ? to : now) - DEFAULT_RANGE;
  if (from > to) badParameter('"from" is later than "to"');
  const found = await services.history.query({ ...ref, node, instance, metrics, from, to, step });
  const series = metrics ? found : found.filter(({ metric }) => !metric.startsWith(OWN_METRIC_PREFIX));
  return wholeList(
    series.map(({ node, instance, metric, points }) => ({
      deployment_id: ref.deployment,
      node_id: node,
      instance_id: instance ?? null,
      metric,
      points,
    })),
  );
}

const TEXT = { 'text/plain': null };

export const sampleRoutes: Route[] = [
  {
    method: 'POST',
    path: `${API}/metrics`,
    summary: 'Push samples as JSON, JSON lines, line protocol or Graphite text',
    takes: { 'application/json': z.union([pushedSample, z.array(pushedSample)]), ...TEXT },
    reply: receiptResource,
    // Diamond sends Graphite text as a form, and curl sends JSON as one, so only a JSON type is believed.
    handle: (call) => push(call, /json/i.test(call.http.request.type) ? 'json' : undefined),
  },
  route('GET', `${API}/metrics`, 'Read the history of samples', {
    query: historyQuery,
    reply: listResource(seriesResource),
    handle: queryHistory,
  }),
  {
    method: 'POST',
    path: '/graphite',
    summary: 'Push Graphite text',
    takes: TEXT,
    reply: receiptResource,
    handle: (call) => push(call, GRAPHITE),
  },
  ...['/write', '/api/v2/write'].map((path) =>
    route('POST', path, "Push InfluxDB's line protocol", {
      query: lineQuery,
      takes: TEXT,
      reply: null,
      handle: pushLineProtocol,
    }),
  ),
  {
    method: 'POST',
    path: '/query',
    summary: "Accept an InfluxDB agent's CREATE DATABASE, and no other query",
    takes: { 'application/x-www-form-urlencoded': z.object({ q: z.string() }) },
    reply: z.object({ results: z.array(z.object({ statement_id: z.int() })) }),
    handle: acceptCreateDatabase,
  },
  { method: 'GET', path: '/ping', summary: "Answer an InfluxDB agent's check", reply: null, handle: () => null },
];
