import { LIMITS } from '../../model/limits.js';
import { END_OF_SERIES } from '../../model/sample.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import { isJsonObject, member } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { readJson } from './json-steps.js';
import { decodeInSteps, type MessageType } from './protobuf.js';
import type { Addend, Reported, ReportSink } from './reported.js';
import { labelsKey, plainValue, TOO_MANY_LABELS } from './series-names.js';
import { PIECE_ITEMS, type Steps } from './steps.js';

/* Fields have the names of OTLP's JSON encoding, so that one walk reads both. */
const ATTRIBUTE: MessageType = {
  1: ['key', 'string'],
  2: [
    'value',
    { 1: ['stringValue', 'string'], 2: ['boolValue', 'bool'], 3: ['intValue', 'int64'], 4: ['doubleValue', 'double'] },
  ],
};
const NUMBER: MessageType = { 4: ['asDouble', 'double'], 6: ['asInt', 'sfixed64'] };
const TALLY: MessageType = { 4: ['count', 'fixed64'], 5: ['sum', 'double'] };

function pointsOf(values: MessageType, attributesField: number, flagsField: number): MessageType {
  const point: MessageType = {
    ...values,
    2: ['startTimeUnixNano', 'fixed64'],
    3: ['timeUnixNano', 'fixed64'],
    [attributesField]: ['attributes', [ATTRIBUTE]],
    [flagsField]: ['flags', 'int64'],
  };
  return { 1: ['dataPoints', [point]], 2: ['aggregationTemporality', 'int64'], 3: ['isMonotonic', 'bool'] };
}

const METRIC: MessageType = {
  1: ['name', 'string'],
  5: ['gauge', pointsOf(NUMBER, 7, 8)],
  7: ['sum', pointsOf(NUMBER, 7, 8)],
  9: ['histogram', pointsOf(TALLY, 9, 10)],
  10: ['exponentialHistogram', pointsOf(TALLY, 1, 10)],
  11: ['summary', pointsOf(TALLY, 7, 8)],
};
const SCOPE: MessageType = { 1: ['scope', { 1: ['name', 'string'] }], 2: ['metrics', [METRIC]] };
const RESOURCE: MessageType = { 1: ['resource', { 1: ['attributes', [ATTRIBUTE]] }], 2: ['scopeMetrics', [SCOPE]] };
const REQUEST: MessageType = { 1: ['resourceMetrics', [RESOURCE]] };

const TYPES = ['gauge', 'sum', 'histogram', 'exponentialHistogram', 'summary'];
const DELTA: unknown[] = [1, '1', 'AGGREGATION_TEMPORALITY_DELTA'];
const NO_RECORDED_VALUE = 1;
/** Longer text can name nothing, and would be hashed or matched again for each point. */
const LONGEST_TEXT = 4 * LIMITS.nameLength;
/** Lists, maps and bytes among them too. */
const MOST_ATTRIBUTES = 4 * LIMITS.labels;
/** The attribute that stands in for each label that places a sample. */
const STAND_INS = Object.entries({
  deployment: 'service.namespace',
  node: 'service.name',
  instance: 'service.instance.id',
  host: 'host.name',
});

/** A histogram's point gives two samples, and a reply counts points. So the second ones, its sums, are read apart. */
export type OtlpPart = 'points' | 'sums';

type Labels = [string, string][];

/** A resource or a scope. Its key tells its series from those of others. */
interface Origin {
  labels: Labels | undefined;
  key: string;
}

/** A point, with all that holds it. */
interface Located {
  name: string;
  type: string;
  data: unknown;
  point: unknown;
  origin: () => Origin;
}

function listAt(parent: unknown, key: string): unknown[] {
  const list = member(parent, key) ?? [];
  if (Array.isArray(list) && list.every(isJsonObject)) return list;
  throw new TidemarkError('bad_parameters_error', `"${key}" must be a list of objects`);
}

function textAt(parent: unknown, key: string): string {
  const text = member(parent, key);
  return typeof text === 'string' ? text.slice(0, LONGEST_TEXT) : '';
}

/** Lists, maps and bytes cannot name anything, and are left out. Undefined where there are far too many. */
function attributesOf(parent: unknown): Labels | undefined {
  const attributes = listAt(parent, 'attributes');
  if (attributes.length > MOST_ATTRIBUTES) return undefined;
  return attributes.flatMap((attribute): Labels => {
    const key = member(attribute, 'key');
    const value = ['stringValue', 'intValue', 'boolValue', 'doubleValue']
      .map((type) => member(member(attribute, 'value'), type))
      .find((found) => found !== undefined && typeof found !== 'object');
    return typeof key === 'string' && value !== undefined && value !== ''
      ? [[key.slice(0, LONGEST_TEXT), plainValue(key, String(value).slice(0, LONGEST_TEXT))]]
      : [];
  });
}

/** JSON writes 64-bit integers, NaN and the infinities as text. Undefined where it is no number. */
function numberOf(value: unknown): number | undefined {
  if (typeof value === 'number') return value;
  if (typeof value !== 'string' || value.length > LONGEST_TEXT || value.trim() === '') return undefined;
  return value === 'NaN' || !Number.isNaN(Number(value)) ? Number(value) : undefined;
}

function kindOf(type: string, data: unknown): Addend['kind'] {
  if (type === 'gauge') return 'gauge';
  if (DELTA.includes(member(data, 'aggregationTemporality'))) return 'delta';
  return type === 'sum' && member(data, 'isMonotonic') !== true ? 'gauge' : 'counter';
}

/** Undefined for 0, which stands for none. */
function secondsOf(nanoseconds: number | undefined): number | undefined {
  return nanoseconds && Number.isFinite(nanoseconds) ? Math.round(nanoseconds / 1e6) / 1000 : undefined;
}

/** The point's sample, or why it is bad. Undefined for NaN and the infinities. */
function readPoint({ name, type, data, point, origin }: Located, part: OtlpPart): Reported | string | undefined {
  if (name === '') return 'the metric has no name';
  const attributes = attributesOf(point);
  const { labels: inherited, key } = origin();
  if (!attributes || !inherited || inherited.length + attributes.length > LIMITS.labels) return TOO_MANY_LABELS;
  const labels = new Map([...inherited, ...attributes]);
  for (const [label, attribute] of STAND_INS)
    if (!labels.has(label) && labels.has(attribute)) labels.set(label, labels.get(attribute) as string);
  const nanoseconds = numberOf(member(point, 'timeUnixNano') ?? 0);
  if (nanoseconds === undefined || !Number.isFinite(nanoseconds)) return 'timeUnixNano is not a number';
  const ended = ((numberOf(member(point, 'flags')) ?? 0) & NO_RECORDED_VALUE) !== 0;
  const single = isSingle(type);
  const first = numberOf(
    single ? (member(point, 'asDouble') ?? member(point, 'asInt')) : (member(point, 'count') ?? 0),
  );
  // JavaScript's SDK writes NaN as null.
  if (first === undefined && !ended && member(point, 'asDouble') !== null) return 'it has no number as its value';
  const value = part === 'sums' ? numberOf(member(point, 'sum')) : first;
  if (!ended && !Number.isFinite(value)) return undefined;
  const kind = kindOf(type, data);
  const start = kind === 'gauge' ? undefined : secondsOf(numberOf(member(point, 'startTimeUnixNano')));
  const metric = single ? name : `${name}.${part === 'sums' ? 'sum' : 'count'}`;
  return {
    name: { kind: 'labels', metric, labels, addend: { key: labelsKey(attributes, key), kind, start } },
    value: ended ? END_OF_SERIES : Number(value),
    time: secondsOf(nanoseconds),
  };
}

function isSingle(type: string): boolean {
  return type === 'gauge' || type === 'sum';
}

function once<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => (made ??= make());
}

/** It gives undefined for each resource, scope and metric, so that a reader can pause among empty ones too. */
function* pointsIn(request: unknown): Iterable<Located | undefined> {
  for (const resource of listAt(request, 'resourceMetrics')) {
    yield;
    listAt(member(resource, 'resource'), 'attributes');
    const outer = once((): Origin => {
      const labels = attributesOf(member(resource, 'resource'));
      return { labels, key: labelsKey(labels ?? []) };
    });
    for (const scope of listAt(resource, 'scopeMetrics')) {
      yield;
      const origin = once(() => ({
        labels: outer().labels,
        key: labelsKey([['scope', textAt(member(scope, 'scope'), 'name')]], outer().key),
      }));
      for (const metric of listAt(scope, 'metrics')) {
        yield;
        const name = textAt(metric, 'name');
        for (const type of TYPES) {
          const data = member(metric, type);
          for (const point of listAt(data, 'dataPoints')) yield { name, type, data, point, origin };
        }
      }
    }
  }
}

/** Decodes an ExportMetricsServiceRequest. One that cannot be read is refused whole. */
export function* readOtlp(bytes: Buffer, encoding: 'json' | 'protobuf'): Steps<unknown> {
  if (encoding === 'protobuf') return yield* decodeInSteps(bytes, REQUEST);
  let request: unknown;
  try {
    request = yield* readJson(bytes, LIMITS.otlpJsonValues);
    if (!isJsonObject(request)) throw new Error('expected an object');
  } catch (error) {
    if (error instanceof TidemarkError) throw error;
    throw new TidemarkError('bad_parameters_error', `the body is not OTLP's JSON: ${messageOf(error)}`);
  }
  // JSON may hold anything where a list belongs, and that must show before the first sample is taken.
  let visited = 0;
  for (const located of pointsIn(request)) {
    if (++visited % PIECE_ITEMS === 0) yield;
    listAt(located?.point, 'attributes');
  }
  return request;
}

/** Gives one part of a decoded request. A "line" is a point's position. */
export function* parseOtlp({ request, part }: { request: unknown; part: OtlpPart }, sink: ReportSink): Steps {
  let number = 0;
  for (const located of pointsIn(request)) {
    if (sink.isFull?.()) yield;
    if (!located) continue;
    number++;
    const read = part === 'sums' && isSingle(located.type) ? undefined : readPoint(located, part);
    if (typeof read === 'object') sink.sample(read, number);
    else if (read && part === 'points') sink.reject(`${quote(located.name)}: ${read}`, number);
  }
}
