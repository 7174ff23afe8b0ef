import fc from 'fast-check';
import { expect, test } from 'vitest';
import { expositionParser } from '../../src/ingest/formats/exposition.js';
import { parseOtlp, readOtlp } from '../../src/ingest/formats/otlp.js';
import { decodeMessage, encodeMessage } from '../../src/ingest/formats/protobuf.js';
import { parseRemoteWrite } from '../../src/ingest/formats/remote-write.js';
import { StatsdBuckets } from '../../src/ingest/formats/statsd.js';
import { atOnce } from '../../src/ingest/formats/steps.js';
import { Directory } from '../../src/ingest/matching/directory.js';
import { TidemarkError } from '../../src/util/errors.js';
import { shop, specOf } from '../support/documents.js';
import { writeRequest } from '../support/remote-write.js';

const show = (item) =>
  typeof item === 'string'
    ? item
    : [
        item.name.metric,
        ...[...item.name.labels].map((pair) => pair.join('=')),
        item.name.addend?.kind ?? '-',
        item.value,
      ].join(' ');

function parsed(parse, input) {
  const items = [];
  const steps = parse(input, {
    sample: (reported) => items.push(show(reported)),
    reject: (cause, line) => items.push(`${line}: ${cause}`),
  });
  Array.from(steps ?? []);
  return items;
}
const scraped = (text, selections?) => parsed(expositionParser({}, selections, new Set()), Buffer.from(text));
const exported = (bytes, encoding, part = 'points') =>
  parsed(parseOtlp, { request: atOnce(readOtlp(bytes, encoding)), part });
const flushed = (buckets, now) => [...buckets.flush(now)].map(show);

test('protobuf: numbers and text come back, and unknown fields are passed over', () => {
  const type = { 1: ['number', 'int64'], 3: ['text', 'string'] };
  fc.assert(
    fc.property(fc.maxSafeNat(), fc.string({ unit: 'grapheme' }), (number, text) => {
      expect(decodeMessage(encodeMessage(number, text, text, number), type)).toEqual({ number, text });
    }),
    { seed: 1 },
  );
  expect(decodeMessage(Buffer.from('08feffffffffffffffff01', 'hex'), type)).toEqual({ number: -2 });
});

test('damaged protobuf is read or refused, and never crashes', () => {
  const good = writeRequest([{ __name__: 'a', b: 'c' }, [1, 2]]);
  fc.assert(
    fc.property(fc.nat(good.length), fc.uint8Array({ maxLength: 12 }), (at, noise) => {
      const bytes = Buffer.concat([good.subarray(0, at), noise, good.subarray(at + noise.length)]);
      for (const read of [() => parsed(parseRemoteWrite, bytes), () => exported(bytes, 'protobuf')]) {
        try {
          read();
        } catch (error) {
          expect(error).toBeInstanceOf(TidemarkError);
        }
      }
    }),
    { seed: 2, numRuns: 1000 },
  );
});

test('OTLP: summaries, points without a value, and bad ones', () => {
  const metrics = [
    {
      name: 'lag',
      summary: {
        dataPoints: [
          { count: '3', sum: 4.5, startTimeUnixNano: '1600000000000000000', timeUnixNano: '1700000000123000000' },
        ],
      },
    },
    { name: 'gone', gauge: { dataPoints: [{ flags: 1 }, { asDouble: 'x' }, { asDouble: 1, timeUnixNano: {} }] } },
    { sum: { dataPoints: [{ asInt: 1 }] } },
  ];
  const bytes = Buffer.from(JSON.stringify({ resourceMetrics: [{ scopeMetrics: [{ metrics }] }] }));
  expect([...exported(bytes, 'json'), ...exported(bytes, 'json', 'sums')]).toEqual([
    'lag.count counter 3',
    'gone gauge NaN',
    '3: "gone": it has no number as its value',
    '4: "gone": timeUnixNano is not a number',
    '5: "": the metric has no name',
    'lag.sum counter 4.5',
  ]);
  const times = [];
  const request = atOnce(readOtlp(bytes, 'json'));
  atOnce(parseOtlp({ request, part: 'sums' }, { sample: ({ name, time }) => times.push(name.addend.start, time) }));
  expect(times).toEqual([1600000000, 1700000000.123]);
});

test("Prometheus's text and OpenMetrics", () => {
  const text = String.raw`# HELP hits Hits, {so far}.
# TYPE hits counter
hits_total{path="/a,b} \"c\" \\n", empty="",} 1.5e3 1700000000000
# TYPE lag histogram
lag_bucket{le="+Inf"} 7 # {trace_id="x"} 0.5
lag_count 7
thread_count -2
wait{quantile="0.9"} 3
wait{quantile="0.5"} NaN
{"with.dots", "a.b"="c"} +4
open{a="b" 1
bare{a} 1
word x
# EOF`;
  expect(scraped(text.replaceAll('\n', '\r\n'))).toEqual([
    String.raw`hits_total path=/a,b} "c" \n counter 1500`,
    'lag_bucket.+Inf counter 7',
    'lag_count counter 7',
    'thread_count gauge -2',
    'wait.0.9 - 3',
    'with.dots a.b=c gauge 4',
    expect.stringMatching(/^11: the labels/),
    expect.stringMatching(/^12: the labels/),
    expect.stringMatching(/^13: expected/),
  ]);
  const selections = ['a*', 'ab', { metric: 'ab', where: { code: '5*' }, as: 'bad' }];
  expect(scraped('ab{code="200"} 1\nab{code="503"} 2\nb 3', selections)).toEqual([
    'ab code=200 gauge 1',
    'ab code=503 gauge 2',
    'bad code=503 gauge 2',
  ]);
});

test.each([
  ['# TYPE "a b" counter', '{"a b"} 1', 'counter'],
  ['# TYPE "a\\"b\\\\\\n" histogram', '{"a\\"b\\\\\\n_count"} 1', 'counter'],
  ['# HELP "a b" Some "text".\n# TYPE "a b" summary\n# UNIT "a b" s', '{x="y","a b_sum"} 1', 'counter'],
  ['# TYPE "a" counter', 'a_total 1', 'counter'],
  ['# HELP "a b" TYPE counter', '{"a b"} 1', 'gauge'],
  ['# TYPE a counter\n# TYPE a_count gauge', 'a_count 1', 'gauge'],
])('a family keeps its type: %j', (head, line, kind) => {
  expect(scraped(`${head}\n${line}`)).toEqual([expect.stringContaining(` ${kind} 1`)]);
});

test('StatsD: each type, and what outlasts a flush', () => {
  const buckets = new StatsdBuckets();
  atOnce(
    buckets.take('hits:1|c\nhits:2|c|@0.1\nheat:10|g\nheat:-3|g\nheat:+1|g\nusers:a|s\nusers:b:c|s\nusers:a|s', 0),
  );
  atOnce(
    buckets.take('lag:10:30|ms|@0.5\nlag:20|h|@0.5\nt,a=b:1|c|#url:x:y,flag|T1700000000\n_sc|up|0\n_e{1,1}:a|b', 0),
  );
  expect(flushed(buckets, 10)).toEqual([
    'hits delta 21',
    'heat gauge 8',
    'users gauge 2',
    ...'count delta 6,sum delta 120,mean - 20,min - 10,max - 30,p50 - 20,p90 - 30,p95 - 30,p99 - 30'
      .split(',')
      .map((each) => `lag.${each}`),
    't a=b url=x:y flag=true delta 1',
  ]);
  expect([flushed(buckets, 300), flushed(buckets, 301)]).toEqual([['heat gauge 8'], []]);
});

test('StatsD: bad lines, and limits', () => {
  const buckets = new StatsdBuckets({ statsdSeries: 2, statsdValues: 2 });
  atOnce(buckets.take('a\na:1|x\na:NaN|g\na:1|c|@0\ns:1|s\ns:2|s\ns:3|s\nb:1e308|c|@0.1\nc:1|c', 0));
  const causes = [
    /expected/,
    /expected/,
    /not a finite/,
    /sample rate/,
    /2 values/,
    /2 series/,
    /^s gauge 2$/,
    /overflowed/,
  ];
  expect(flushed(buckets, 1)).toEqual(causes.map((cause) => expect.stringMatching(cause)));
});

test.each([
  [{ deployment: 'shop', job: 'web', instance: '127.0.0.1:8002' }, 'web_2'],
  [{ deployment: 'shop', job: 'other', instance: 'localhost:8001' }, 'web_1'],
  [{ deployment: 'shop', instance: 'alpha.example.com:9100' }, 'web_2'],
  [{ deployment: 'shop', instance: '[fd00::3]:9100' }, 'web_3'],
  [{ deployment: 'shop', node: 'web', instance: '127.0.0.1:8009' }, 'nothing'],
  [{ deployment: 'shop', node: 'web', instance: '127.0.0.1' }, 'nothing'],
  [{ namespace: 'shop', deployment: 'frontend', job: 'web', pod: 'web_3', instance: 'x:1' }, 'web_3'],
  [{ namespace: 'shop', job: 'web', instance: 'x:1' }, 'the node'],
  [{ namespace: 'blog', job: 'web' }, 'nothing'],
])('%j belongs to %s', (labels, place) => {
  const spec = specOf(
    shop({ labels: { deployment: 'namespace', instance: 'pod' }, node: { hosts: { 'alpha.example.com': 'web_2' } } }),
  );
  const properties = [
    { ip: '127.0.0.1', port: 8001 },
    { ip: '127.0.0.1', port: 8002 },
    { ip: 'fd00::3', port: 80 },
  ];
  const directory = new Directory();
  atOnce(
    directory.follow(
      spec,
      properties.map((each, index) => ({ node: 'web', instance: `web_${index + 1}`, properties: each })),
    ),
  );
  atOnce(directory.follow(specOf(shop({ deployment: 'blog' })), []));
  for (const within of [undefined, 'shop']) {
    const match = directory.match({ kind: 'labels', metric: 'm', labels: new Map(Object.entries(labels)) }, within);
    expect(typeof match === 'function' ? 'nothing' : (match.instance ?? 'the node')).toBe(place);
  }
});
