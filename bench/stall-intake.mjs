// The cases of stalls.mjs for samples: pushes and polls in every format, both as agents send them and at their worst.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { compressSync } from 'snappy';
import { encodeMessage } from '../dist/ingest/formats/protobuf.js';
import { sized, until } from './support.mjs';

const MIB = 2 ** 20;
const PROTOBUF = 'application/x-protobuf';
const PLACE = 'deployment=shop,node=web,instance=web_1';

const repeated = (count, item) => Array.from({ length: count }, (_, index) => item(index));
const times = (count, bytes) => Buffer.alloc(count * bytes.length, bytes);
/** Only the field of this number. */
const field = (number, value) => encodeMessage(...new Array(number - 1).fill(0), value).subarray(2 * (number - 1));

function shop(node = {}, nodes = {}) {
  const policy = { type: 'threshold', metric: 'hits_total', statistic: 'averageThroughput', high: { above: 1e15 } };
  return {
    deployment: 'shop',
    nodes: { web: { driver: { type: 'none' }, warmup: 0, ...node }, ...nodes },
    groups: { all: { members: ['web'], policies: { load: policy } } },
  };
}

function push(path, type, unit, usual, limit, status, bodyOf, document = shop()) {
  return {
    usual,
    limit,
    unit,
    async prepare(server, size) {
      await server.apply(document);
      const body = Buffer.from(bodyOf(size));
      return async () => {
        const reply = await server.request('POST', path, body, type);
        if (reply.status !== status) throw new Error(`${path} answered ${reply.status}: ${reply.text.slice(0, 300)}`);
      };
    },
  };
}

const lines = (...rest) => push('/write', 'text/plain', ...rest);
const json = (...rest) => push('/api/v3.1/metrics', 'application/json', ...rest);
const otlp = (type, ...rest) => push('/v1/metrics', type, ...rest);
const write = (unit, usual, limit, status, bodyOf) =>
  push('/api/v1/write', PROTOBUF, unit, usual, limit, status, (size) => compressSync(bodyOf(size)));

/** Returns the address of a server on loopback, which closes with Tidemark's. */
async function serve(server, answer) {
  const target = createServer((_, response) => response.end(answer()));
  await once(target.listen(0, '127.0.0.1'), 'listening');
  server.defer(() => target.close());
  return `http://127.0.0.1:${target.address().port}`;
}

/** Ends once the poll has been asked twice, and so has read its first answer. Only that one is large. */
function poll(sourceAt, unit, usual, limit, answerOf, { valid = true } = {}) {
  return {
    usual,
    limit,
    unit,
    flags: ['--log-level', 'error'],
    async prepare(server, size) {
      const answer = Buffer.from(answerOf(size));
      let asked = 0;
      const url = await serve(server, () => (asked++ === 0 ? answer : ''));
      const before = await server.accepted();
      return async () => {
        await server.apply(shop(sourceAt(url)));
        await until(() => asked > 1, 'the second poll');
        if (valid && (await server.accepted()) === before) throw new Error('the large answer gave no sample');
      };
    },
  };
}

const interval = sized(2, 1);
const scrape = (...rest) => poll((url) => ({ scrape: { url, interval } }), ...rest);
const jmx = (...rest) => poll((url) => ({ jmx: { url, interval, metrics: { n: ['a:*', 'n'] } } }), ...rest);
const query = (...rest) =>
  poll((influxdb) => ({ queries: { n: { influxdb, database: 'd', query: 'now()', interval } } }), ...rest);

/** `send` returns how many samples the server is to count. */
function port(name, unit, usual, limit, send) {
  return {
    usual,
    limit,
    unit,
    flags: [`--${name}-port`, '0'],
    async prepare(server, size) {
      await server.apply(shop());
      const counted = async () => {
        const { accepted, rejected } = (await server.call('GET', '/api/v3.1/status')).samples;
        return accepted + rejected;
      };
      const before = await counted();
      return async () => {
        const expected = await send(server[`${name}_port`], size);
        await until(async () => (await counted()) >= before + expected, 'the samples');
      };
    },
  };
}

const sendTcp = (at, bytes) => once(connect(at, '127.0.0.1').end(bytes), 'finish');

const labelsOf = (more) =>
  Object.entries({ __name__: 'hits_total', deployment: 'shop', instance: 'web_1', ...more }).map((pair) =>
    field(1, encodeMessage(...pair)),
  );
const attribute = (key, stringValue) => ({ key, value: { stringValue } });
const RESOURCE = { deployment: 'shop', instance: 'web_1' };

function otlpJson(dataPoints) {
  const attributes = Object.entries(RESOURCE).map((pair) => attribute(...pair));
  const metrics = [{ name: 'hits_total', sum: { isMonotonic: true, dataPoints } }];
  return JSON.stringify({ resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ metrics }] }] });
}

function otlpProtobuf(size) {
  const pair = (key, value) => encodeMessage(key, encodeMessage(value));
  const one = Buffer.from([0x31, 1, 0, 0, 0, 0, 0, 0, 0]);
  const points = repeated(size, (index) => field(1, Buffer.concat([one, field(7, pair('path', `/${index}`))])));
  const metric = Buffer.concat([field(1, 'hits_total'), field(7, Buffer.concat(points))]);
  const resource = Buffer.concat(Object.entries(RESOURCE).map((each) => field(1, pair(...each))));
  return field(1, encodeMessage(resource, field(2, metric)));
}

/** Its target is a stand-in that agrees to everything. */
const hostPatterns = {
  usual: 1000,
  unit: 'hosts',
  async prepare(server, size) {
    const url = await serve(server, () => '');
    await server.apply(shop({ driver: { type: 'webhook', url }, hosts: repeated(2000, (n) => `n${n}-*`) }));
    return () => server.call('POST', '/write', repeated(size, (n) => `m,host=h${n} value=1\n`).join(''));
  },
};

export const intakeCases = {
  'push-lines': lines('series', 30_000, 450_000, 204, (size) =>
    repeated(size, (n) => `m${n},${PLACE} value=1\n`).join(''),
  ),
  'push-counters': lines('series', 19_000, 190_000, 204, (size) =>
    repeated(size, (n) => `hits_total,${PLACE},path=/${n} value=1\n`).join(''),
  ),
  'push-strangers': lines('hosts', 50_000, 500_000, 204, (size) =>
    repeated(size, (n) => `hits_total,deployment=shop,node=web,host=h${n} value=1\n`).join(''),
  ),
  'push-fields': lines('lines', 10, 100, 204, (size) =>
    `m,${PLACE} ${repeated(8000, (n) => `f${n}=1`)}\n`.repeat(size),
  ),
  'push-bad-lines': lines('lines', 200_000, 2_000_000, 400, (size) => 'x\n'.repeat(size)),
  'push-unclosed-quotes': lines('lines', 100_000, 1_000_000, 400, (size) => 'm s="x\n'.repeat(size)),
  'push-long-text': lines('MiB', 3, 31, 400, (size) => `m s="${'\n'.repeat(size * MIB)}"\n`),
  'push-long-line': lines('MiB', 3, 31, 400, (size) => `${'é'.repeat((size * MIB) / 2)}\n`),
  'push-utf16': lines('MiB', 3, 31, 204, (size) =>
    Buffer.from(`\ufeff${`#${'語'.repeat(1022)}\n`.repeat(size * 512)}`, 'utf16le'),
  ),
  'push-host-patterns': hostPatterns,
  'push-json': json('samples', 30_000, 400_000, 200, (size) =>
    JSON.stringify(repeated(size, (n) => ({ ...RESOURCE, metric: `m${n % 1000}`, value: 1 }))),
  ),
  'push-json-empty-items': json('items', 34_000, 340_000, 400, (size) => `[${'{},'.repeat(size)}{}]`),
  'push-json-nested': json('MiB', 3, 31, 400, (size) => '['.repeat(size * MIB)),
  'remote-write': write('series', 19_000, 190_000, 204, (size) =>
    Buffer.concat(
      repeated(size, (n) => field(1, Buffer.concat([...labelsOf({ path: `/${n}` }), field(2, field(2, Date.now()))]))),
    ),
  ),
  'remote-write-one-series': write('samples', 10_000, 100_000, 204, (size) =>
    field(
      1,
      Buffer.concat([...labelsOf(), ...repeated(size, (n) => field(2, field(2, Date.now() - 10 * (size - n))))]),
    ),
  ),
  'otlp-json': otlp('application/json', 'points', 13_000, 130_000, 200, (size) =>
    otlpJson(repeated(size, (n) => ({ asInt: 1, attributes: [attribute('path', `/${n}`)] }))),
  ),
  'otlp-json-empty': otlp(
    'application/json',
    'resources',
    49_000,
    490_000,
    200,
    (size) => `{"resourceMetrics":[${'{},'.repeat(size)}{}]}`,
  ),
  'otlp-json-keys': otlp(
    'application/json',
    'keys',
    99_000,
    990_000,
    200,
    (size) => `{${repeated(size, (n) => `"k${n}":0`)}}`,
  ),
  'otlp-protobuf': otlp(PROTOBUF, 'points', 16_000, 160_000, 200, otlpProtobuf),
  'otlp-protobuf-fields': otlp(PROTOBUF, 'MiB', 3, 31, 200, (size) =>
    field(1, field(2, field(2, times((size * MIB) / 4, field(1, 'ab'))))),
  ),
  scrape: scrape('series', 19_000, 190_000, (size) =>
    repeated(size, (n) => `hits_total{path="/p/${n}",code="200"} ${n}\n`).join(''),
  ),
  'scrape-metrics': scrape('metrics', 19_000, 190_000, (size) => repeated(size, (n) => `m${n} 1\n`).join('')),
  'scrape-bad-lines': scrape('lines', 400_000, 8_000_000, (size) => '{\n'.repeat(size), { valid: false }),
  jmx: jmx(
    'beans',
    6000,
    66_000,
    (size) => `[{"status":200,"value":{${repeated(size, (n) => `"a:n=${n}":{"n":1}`)}}}]`,
  ),
  'jmx-nested': jmx('MiB', 1, 15, (size) => `[${'[{}],'.repeat((size * MIB) / 5)}0]`, { valid: false }),
  query: query('rows', 20_000, 230_000, (size) =>
    JSON.stringify({
      results: [{ series: [{ columns: ['time', 'n'], values: repeated(size, (n) => [Date.now() - n, 1]) }] }],
    }),
  ),
  pickle: port('pickle', 'samples', 16_000, 160_000, async (at, size) => {
    // One sample, and then references to it.
    const body = Buffer.from(`(l(Vshop.web.web_1.m\n(I-1\nI1\nttq\x01a${'h\x01a'.repeat(size - 1)}.`, 'latin1');
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    await sendTcp(at, Buffer.concat([length, body]));
    return size;
  }),
  'statsd-timers': port('statsd', 'series', 1900, 19_000, async (at, size) => {
    await sendTcp(
      at,
      repeated(size, (n) => `shop.web.web_1.t${n}:${repeated(25, (value) => value).join(':')}|ms\n`).join(''),
    );
    return 9 * size;
  }),
  'statsd-packets': port('statsd', 'packets', 6, 60, async (at, size) => {
    const socket = createSocket('udp4');
    const packet = `shop.web.n:1|c\n${'a:1|s\n'.repeat(10_000)}`;
    await Promise.all(repeated(size, () => new Promise((sent) => socket.send(packet, at, '127.0.0.1', sent))));
    socket.close();
    return 1;
  }),
};
