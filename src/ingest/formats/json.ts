import { LIMITS } from '../../model/limits.js';
import { isJsonObject, jsonIn } from '../../util/json.js';
import { jsonFault, lineAndColumn } from '../../util/json-fault.js';
import { quote } from '../../util/text.js';
import { parseDecimal, parseTime } from '../../util/time.js';
import { graphiteName } from './graphite.js';
import { faultAtByte, runOfItems } from './json-steps.js';
import { parseLines } from './lines.js';
import { parseListed, type Reported, type ReportedName, type ReportSink } from './reported.js';
import { PIECE_BYTES, type Steps } from './steps.js';

type Fields = Record<string, unknown>;

const LABELS = ['deployment', 'node', 'instance', 'host'];
const KEYS = [...LABELS, 'metric', 'value', 'time'];

function show(value: unknown): string {
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? '[…]' : '{…}';
  return typeof value === 'string' ? quote(value) : String(value);
}

function toReported(name: ReportedName | string, rawValue: unknown, rawTime: unknown): Reported | string {
  if (typeof name === 'string') return name;
  const value = typeof rawValue === 'string' ? parseDecimal(rawValue) : rawValue;
  if (rawValue === undefined) return '"value" is missing';
  if (typeof value !== 'number' || !Number.isFinite(value)) return `the value ${show(rawValue)} is not a finite number`;
  if (rawTime === undefined || rawTime === null) return { name, value, time: undefined };
  const time = typeof rawTime === 'number' || typeof rawTime === 'string' ? parseTime(rawTime) : undefined;
  return time === undefined ? `the time ${show(rawTime)} is neither epoch seconds nor ISO 8601` : { name, value, time };
}

function labelledName(fields: Fields): ReportedName | string {
  if (typeof fields.metric !== 'string' || fields.metric === '') return '"metric" is missing, or is not text';
  const labels = new Map<string, string>();
  for (const key of LABELS) {
    const value = fields[key] ?? '';
    if (typeof value !== 'string') return `"${key}" must be text, not ${show(value)}`;
    if (value !== '') labels.set(key, value);
  }
  const absent = ['deployment', 'node'].find((key) => !labels.has(key));
  if (absent && !labels.has('host') && !(labels.has('deployment') && labels.has('instance')))
    return `"${absent}" is missing`;
  return { kind: 'labels', metric: fields.metric, labels };
}

/** Cloudify's Diamond event. Its `service` keeps the dots that `path` has turned to underscores. */
function diamondEventName({ deployment_id, node_name, node_id, service, name, path }: Fields): ReportedName | string {
  const prefix = [deployment_id, node_name, node_id, ''].filter((part) => typeof part === 'string').join('.');
  const spelled = [name, path].filter((part) => typeof part === 'string' && part !== '').join('.');
  const metric =
    typeof service === 'string' && service.startsWith(prefix) ? service.slice(prefix.length) : spelled || service;
  return labelledName({ deployment: deployment_id, node: node_name, instance: node_id, metric });
}

/** A misspelt `instance` or `time` would silently make a node-level sample, or one timed "now". */
function misspeltKey(fields: Fields): string | undefined {
  const unknown = Object.keys(fields).find(
    (key) =>
      !KEYS.includes(key) &&
      (/^inst/i.test(key) ? !('instance' in fields) : /^(time|ts$)/i.test(key) && !('time' in fields)),
  );
  return unknown && `unknown key ${quote(unknown)}; did you mean "${/^i/i.test(unknown) ? 'instance' : 'time'}"?`;
}

function parseItem(item: unknown): Reported | string {
  if (!isJsonObject(item)) return `expected an object, not ${show(item)}`;
  if ('deployment_id' in item && !('value' in item)) return toReported(diamondEventName(item), item.metric, item.time);
  if (typeof item.path === 'string' && !('metric' in item))
    return toReported(graphiteName(item.path), item.value, item.timestamp);
  return misspeltKey(item) ?? toReported(labelledName(item), item.value, item.time);
}

/** Diamond's HTTP handler wraps its batch as `{"metric": [...]}`. */
function itemsOf(body: unknown): unknown[] {
  if (Array.isArray(body)) return body;
  return isJsonObject(body) && Array.isArray(body.metric) ? body.metric : [body];
}

function faultOf(text: string): { message: string; line: number } {
  const { offset, cause } = jsonFault(text);
  const { line, column } = lineAndColumn(text, offset);
  return { message: `invalid JSON at column ${column}: ${cause}`, line };
}

function parseLine(line: string): Reported[] | string {
  const item = jsonIn(line);
  if (item === undefined) return faultOf(line).message;
  const parsed = parseItem(item);
  return typeof parsed === 'string' ? parsed : [parsed];
}

function* parseItems(body: unknown): Iterable<Reported | string> {
  for (const item of itemsOf(body)) yield parseItem(item);
}

/** A list, or an object whose first line only opens it. Its lines mean nothing one by one. */
const ONE_VALUE = /^\s*(?:\[|\{(?:[ \t]*"metric"[ \t]*:[ \t]*\[)?[ \t\r]*\n(?!\{))/;

/** False where the text is not one value, and so may be one to a line. */
function* readWhole(bytes: Buffer, sink: ReportSink): Steps<boolean> {
  const text = bytes.toString();
  const body = jsonIn(text);
  if (body !== undefined) yield* parseListed(parseItems(body), sink);
  else if (ONE_VALUE.test(text)) {
    const { message, line } = faultOf(text);
    sink.reject(message, line);
  } else return false;
  return true;
}

const LIST_OPENING = /^\s*(?:\{\s*"metric"\s*:\s*)?\[/;
const COMMA = 44;

/** Each piece is parsed as a list of its own, once to check it and again to read it, so a broken list gives nothing. */
function* readLongList(bytes: Buffer, opening: string, sink: ReportSink): Steps {
  const closing = opening.includes('{') ? ']}' : ']';
  const textOf = (start: number, end: number): string =>
    opening + bytes.toString('utf8', start, end) + (end < bytes.length ? closing : '');
  const pieces: { start: number; end: number; firstNumber: number }[] = [];
  for (let start = opening.length, firstNumber = 1; start <= bytes.length; ) {
    const run = runOfItems(bytes, start, start + PIECE_BYTES, start + LIMITS.itemBytes + 1);
    // The last piece takes what follows the list too.
    const end = run && bytes[run.end] === COMMA ? run.end : bytes.length;
    if (end - (run?.end ?? start) > LIMITS.itemBytes)
      return sink.reject(`the item is larger than the limit of ${LIMITS.itemBytes / 2 ** 20} MiB`, firstNumber);
    const text = textOf(start, end);
    if (jsonIn(text) === undefined)
      return sink.reject(
        `invalid JSON in or after this item: ${faultAtByte(text, start - opening.length)}`,
        firstNumber,
      );
    pieces.push({ start, end, firstNumber });
    start = end + 1;
    firstNumber += run?.items ?? 0;
    yield;
  }
  for (const { start, end, firstNumber } of pieces) {
    yield* parseListed(parseItems(JSON.parse(textOf(start, end))), sink, firstNumber);
    yield;
  }
}

/** One object, an array of them, or one object to a line. @param bytes UTF-8. */
export function* parseJson(bytes: Buffer, sink: ReportSink): Steps {
  if (bytes.length <= LIMITS.itemBytes && (yield* readWhole(bytes, sink))) return;
  const opening = LIST_OPENING.exec(bytes.toString('latin1', 0, LIMITS.lineBytes))?.[0];
  yield* opening && bytes.length > LIMITS.itemBytes
    ? readLongList(bytes, opening, sink)
    : parseLines(bytes, sink, { parseLine });
}
