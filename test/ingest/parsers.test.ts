import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseAnyFormat } from '../../src/ingest/formats/detect.js';
import { GRAPHITE } from '../../src/ingest/formats/graphite.js';
import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { parseJson } from '../../src/ingest/formats/json.js';
import { parseLines } from '../../src/ingest/formats/lines.js';

const plain = (format) => (text, sink) => parseLines(text, sink, format);
const parseGraphite = plain(GRAPHITE);
const influxParser = (precision) => plain(influxFormat(precision));

function parse(parser, text) {
  const samples = [];
  const errors = [];
  const steps = parser(Buffer.from(text), {
    sample: ({ name, value, time }) =>
      samples.push({ name: name.path ?? name.metric, ...Object.fromEntries(name.labels ?? []), value, time }),
    reject: (cause, line) => errors.push(`${line}: ${cause}`),
  });
  Array.from(steps);
  return { samples, errors };
}

describe('line protocol', () => {
  const influx = (text, precision = 'ns') => parse(influxParser(PRECISIONS[precision]), text);

  test('each numeric field is a sample, and text fields are passed over', () => {
    expect(
      influx('cpu,node=web value=1.5,user=2i,up=t,note="a, \\"b\\" c=d",n=3u').samples.map(({ name, value }) => [
        name,
        value,
      ]),
    ).toEqual([
      ['cpu', 1.5],
      ['cpu.user', 2],
      ['cpu.up', 1],
      ['cpu.n', 3],
    ]);
    expect(influx('system uptime_format="1 day"')).toEqual({ samples: [], errors: [] });
  });

  test.each([
    ['ns', '1790000000250000000'],
    ['n', '1790000000250000000'],
    ['us', '1790000000250000'],
    ['u', '1790000000250000'],
    ['ms', '1790000000250'],
  ])('precision %s', (precision, digits) => {
    expect(influx(`m value=1 ${digits}`, precision).samples[0].time).toBe(1_790_000_000.25);
  });

  test('whole-second precisions', () => {
    expect(['s', 'm', 'h'].map((precision) => influx('m value=1 2', precision).samples[0].time)).toEqual([
      2, 120, 7200,
    ]);
  });

  test('any escaped name comes back as it was', () => {
    const name = fc.stringMatching(/^[a-z][a-z ,="é]{0,8}[a-z]$/);
    const escaped = (text) => text.replace(/[ ,=]/g, '\\$&');
    fc.assert(
      fc.property(
        name,
        name,
        name,
        fc.double({ noNaN: true, noDefaultInfinity: true }),
        (measurement, tag, field, value) => {
          const { samples } = influx(`${escaped(measurement)},node=${escaped(tag)} ${escaped(field)}=${value}`);
          expect(samples).toEqual([{ name: `${measurement}.${field}`, node: tag, value: Number(String(value)) }]);
        },
      ),
    );
  });

  test('a line ends only outside quoted text, and later lines keep their numbers', () => {
    const { samples, errors } = influx('a note="x\nfake value=9\n# \\"\n\\\\",n=1,more="\r\n" 5\nbad\nb value=2', 's');
    expect(samples).toEqual([
      { name: 'a.n', value: 1, time: 5 },
      { name: 'b', value: 2 },
    ]);
    expect(errors).toEqual([expect.stringMatching(/^6: /)]);
    expect(influx('a note="x\ry",n=1').samples).toEqual([{ name: 'a.n', value: 1 }]);
  });

  test.each(['"m value=1', 'm,tag="x value=1', 'm,a\\ b="x value=1', 'm a"b=1', 'm a\\="b=1', '# m a="x'])(
    'the quote of %j opens no text',
    (line) => {
      const { samples, errors } = influx(`${line}\nb value=2\nc,tag=y" value=3`);
      expect([samples.slice(-2).map(({ name }) => name), errors]).toEqual([['b', 'c'], []]);
    },
  );

  test('any text in a field gives no sample and costs none, whatever format it looks like', () => {
    const unit = fc.constantFrom('\n', '\n', '\r', '"', '\\', ',', ' ', '=', 'x v=1', '\na.b 1 2\n', '\n{"a":1}\n');
    fc.assert(
      fc.property(fc.array(fc.string({ unit, maxLength: 40 }), { minLength: 1 }), (texts) => {
        const lines = texts.map((text, value) => `m s="${text.replace(/["\\]/g, '\\$&')}",value=${value}\n`);
        expect(parse(parseAnyFormat, lines.join(''))).toEqual({
          samples: texts.map((_, value) => ({ name: 'm', value })),
          errors: [],
        });
      }),
      { seed: 3, numRuns: 300 },
    );
  });

  test('text that is never closed costs its own line, and too long a text is refused whole', () => {
    expect(influx('a s="open\nb value=1\nc s="x",value=2')).toEqual({
      samples: [
        { name: 'b', value: 1 },
        { name: 'c', value: 2 },
      ],
      errors: [expect.stringMatching(/^1: .*no closing quote/)],
    });
    expect(influx(`a s="${'fake value=9\n'.repeat(6000)}"\nb value=1`)).toEqual({
      samples: [{ name: 'b', value: 1 }],
      errors: [expect.stringMatching(/^1: .*longer than the limit.*over 6001 lines/)],
    });
  });

  test.each([
    'm',
    'm value=',
    'm value=NaN',
    'm value=1e999',
    'm value=0x10',
    'm,a value=1',
    'm a=1,b=oops',
    'm a="open',
    'm value=1 12.5',
    ',a=b value=1',
  ])('%j is rejected whole, and its neighbours kept', (line) => {
    const { samples, errors } = influx(`a value=1\r\n# note\n\n${line}\nb value=2`);
    expect(samples.map(({ name }) => name)).toEqual(['a', 'b']);
    expect(errors).toEqual([expect.stringMatching(/^4: /)]);
  });
});

describe('Graphite', () => {
  test("reads collectd's line ends, Diamond's blank lines, and the spellings of now", () => {
    expect(parse(parseGraphite, 'a.b 1.5 1790000000\r\n\nc  -2e3\t-1\nd 3\n').samples).toEqual([
      { name: 'a.b', value: 1.5, time: 1_790_000_000 },
      { name: 'c', value: -2000 },
      { name: 'd', value: 3 },
    ]);
  });

  test("reads Telegraf's tags", () => {
    expect(parse(parseGraphite, 'cpu.user;deployment=shop;node=web 4 5').samples).toEqual([
      { name: 'cpu.user', deployment: 'shop', node: 'web', value: 4, time: 5 },
    ]);
  });

  test.each(['a', 'a nan 1', 'a inf 1', 'a 1 soon', 'a 1 2 3', `${'a'.repeat(70_000)} 1 2`])(
    'rejects bad line %#',
    (line) => {
      expect(parse(parseGraphite, line)).toEqual({ samples: [], errors: [expect.stringMatching(/^1: /)] });
    },
  );
});

describe('JSON', () => {
  const sample = { deployment: 'shop', node: 'web', instance: 'web_1', metric: 'cpu', value: 5 };
  const read = { deployment: 'shop', node: 'web', instance: 'web_1', name: 'cpu', value: 5 };
  const line = JSON.stringify(sample);

  test.each([
    [JSON.stringify(sample, null, 2), 1],
    [`[${line},${line}]`, 2],
    [`${line}\r\n\n${line}\n`, 2],
  ])('reads form %#', (text, count) => {
    expect(parse(parseJson, text)).toEqual({ samples: new Array(count).fill(read), errors: [] });
  });

  test("reads Cloudify's Diamond event under the name that Graphite would give it", () => {
    const event = {
      deployment_id: 'shop',
      node_name: 'web',
      node_id: 'web_1',
      host: 'vm_1',
      name: 'cpu',
      path: 'total_user',
      metric: 7,
      time: 9,
    };
    expect(parse(parseJson, JSON.stringify({ ...event, service: 'shop.web.web_1.cpu.total.user' })).samples).toEqual([
      { ...read, name: 'cpu.total.user', value: 7, time: 9 },
    ]);
    expect(parse(parseJson, JSON.stringify(event)).samples[0].name).toBe('cpu.total_user');
  });

  test("reads the batch of Diamond's HTTP handler", () => {
    expect(
      parse(parseJson, '{"metric":[{"path":"servers.a.load","value":2,"timestamp":3,"host":"a"}]}').samples,
    ).toEqual([{ name: 'servers.a.load', value: 2, time: 3 }]);
  });

  test.each([
    [{ value: null }, 'not a finite number'],
    [{ value: '' }, 'not a finite number'],
    [{ value: 'Infinity' }, 'not a finite number'],
    [{ value: undefined }, '"value" is missing'],
    [{ deployment: undefined }, '"deployment" is missing'],
    [{ instance: 3 }, '"instance" must be text'],
    [{ time: 'yesterday' }, 'neither epoch seconds nor ISO 8601'],
    [{ instance: undefined, instance_id: 'web_1' }, 'did you mean "instance"'],
    [{ timestamp: 5 }, 'did you mean "time"'],
  ])('rejects %j by its position', (changes, cause) => {
    const { samples, errors } = parse(parseJson, JSON.stringify([sample, { ...sample, ...changes }]));
    expect(samples).toEqual([read]);
    expect(errors).toEqual([expect.stringMatching(new RegExp(`^2: .*${cause}`))]);
  });

  test('a broken line among JSON lines costs only itself', () => {
    expect(parse(parseJson, `{"broken\n${line}\n${line.replace('5', '1e999')}`)).toMatchObject({
      samples: [read],
      errors: { length: 2 },
    });
  });
});

test.each([
  ['garbage\nm,node=web value=1 1790000000\nm value=1 1790000000000\nm value=1 1790000000000000000', 3],
  ['{oops\na.b 1 1790000000\na.c 1 1790000000', 2],
])('a format is told past a bad first line, and a time unit by its length: %#', (text, count) => {
  expect(parse(parseAnyFormat, text).samples.map(({ time }) => time)).toEqual(new Array(count).fill(1_790_000_000));
});

test('no text makes a parser throw or yield a value that is not finite', () => {
  const piece = fc.constantFrom(
    'a',
    ' ',
    ',',
    '=',
    '\\',
    '"',
    '\n',
    '1',
    'e999',
    '-',
    '.',
    'i',
    '{',
    '}',
    '[',
    ':',
    ';',
    'NaN',
    'value',
    '"metric"',
    'null',
  );
  fc.assert(
    fc.property(
      fc.string({ unit: piece, maxLength: 30 }),
      fc.constantFrom(parseJson, parseGraphite, influxParser(PRECISIONS.s), parseAnyFormat),
      (text, parser) =>
        parse(parser, text).samples.every(({ value, time }) => Number.isFinite(value) && Number.isFinite(time ?? 0)),
    ),
    { numRuns: 5000 },
  );
});
