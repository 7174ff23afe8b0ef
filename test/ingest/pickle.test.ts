import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parsePickle, readFrames } from '../../src/ingest/formats/pickle.js';
import { PickleError, unpickle } from '../../src/ingest/formats/unpickle.js';
import { findProgram, needs, until } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const bytes = (text: string) => Buffer.from(text, 'latin1');

/** The value pickled by a real Python, in protocols 0 to 5. */
function pickled(context, expression: string) {
  needs(context, 'python3', findProgram('python3'));
  const script = `import pickle, collections\nvalue = ${expression}\nfor n in range(6): print(pickle.dumps(value, n).hex())`;
  return execFileSync('python3', ['-c', script], { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map((hex) => Buffer.from(hex, 'hex'));
}

function framed(message: Buffer) {
  const header = Buffer.alloc(4);
  header.writeUInt32BE(message.length);
  return Buffer.concat([header, message]);
}

function parsed(frame) {
  const found = [];
  const steps = parsePickle(frame, {
    sample: ({ name, time, value }) => found.push([name.path, time, value]),
    reject: (cause) => found.push(cause),
  });
  Array.from(steps);
  return found;
}

test("Python 3's plain data is read in every protocol", (context) => {
  const python = `[None, True, False, 0, 255, 65535, -1, 2**31, -2**40, 2**70, 2**3000, -1.5e-7, 1e22, float('inf'), '', 'a\\n\\\\u0041\\xe9\\u20ac\\U0001f600', 'x' * 300,
    (), (1,), (1, 2, 3), (1, 2, 3, 4), {'a': 1}, {1: 2, 3: 4}, [[7]] * 2, [[str(n)] for n in range(2000)] * 2]`;
  const many = Array.from({ length: 2000 }, (_, n) => [String(n)]);
  const expected = [
    null,
    true,
    false,
    0,
    255,
    65_535,
    -1,
    2 ** 31,
    -(2 ** 40),
    2 ** 70,
    Infinity,
    -1.5e-7,
    1e22,
    Infinity,
    '',
    'a\n\\u0041é€😀',
    'x'.repeat(300),
    [],
    [1],
    [1, 2, 3],
    [1, 2, 3, 4],
    new Map([['a', 1]]),
    new Map([
      [1, 2],
      [3, 4],
    ]),
    [[7], [7]],
  ];
  const all = pickled(context, python);
  expect(all).toHaveLength(6);
  for (const message of all) expect(unpickle(message)).toEqual([...expected, [...many, ...many]]);
  expect(unpickle(pickled(context, "[b'ab', bytearray(b'c'), {1}, frozenset([2])]")[5])).toEqual([
    'ab',
    'c',
    new Set([1]),
    new Set([2]),
  ]);
});

/** Written by Python 2.7.18: pickle's protocol 0, and cPickle's 0, 1 and 2. */
const PYTHON2 = [
  '286c70300a285322612e62275c5c5c7863335c786139220a70310a2849313730303030303030300a46312e350a7470320a7470330a612856e92e5c75323061630a70340a284c313730303030303030304c0a49313039393531313632373737360a7470350a7470360a612867310a2849350a4930310a7470370a7470380a612e',
  '286c70310a285322612e62275c5c5c7863335c786139220a70320a2849313730303030303030300a46312e350a7470330a7470340a612856e92e5c75323061630a70350a284c313730303030303030304c0a49313039393531313632373737360a747470360a612867320a2849350a4930310a747470370a612e',
  '5d710128285507612e62275cc3a97102284a00f15365473ff8000000000000747103747104285806000000c3a92ee282ac7105284c313730303030303030304c0a49313039393531313632373737360a74747106286802284b054930310a74747107652e',
  '80025d7101285507612e62275cc3a971024a00f15365473ff80000000000008671038671045806000000c3a92ee282ac71058a0400f1536549313039393531313632373737360a8686710668024b058886867107652e',
];

test.each(PYTHON2)("Python 2's pickles are read: %#", (hex) => {
  expect(parsed(Buffer.from(hex, 'hex'))).toEqual([
    ["a.b'\\é", 1_700_000_000, 1.5],
    ['é.€', 1_700_000_000, 2 ** 40],
    ["a.b'\\é", 5, 1],
  ]);
});

test('whatever names or calls code is refused', (context) => {
  for (const message of pickled(context, "[('a', (1, collections.OrderedDict()))]"))
    expect(() => unpickle(message)).toThrow(/GLOBAL is refused/);
  for (const opcode of 'cRbioPQ\x81\x82\x83\x84\x92\x93\x97\x98')
    expect(() => unpickle(bytes(`(NN${opcode}a\nb\n.`))).toThrow('is refused: only plain data');
});

test.each([
  ['a list inside itself', ']q\x00h\x00a.', 'nested deeper'],
  ['deep tuples', `N${'\x85'.repeat(100_000)}.`, 'nested deeper'],
  ['deep marks', '('.repeat(100_000), 'nested deeper'],
  ['doubling', `N${'2\x86'.repeat(60)}.`, 'limit of 1000000 values'],
  ['a repeated long text', `(X\x00\x00\x01\x00${'x'.repeat(65_536)}${'2'.repeat(1000)}l.`, 'limit of 33554432 bytes'],
  ['a length past the end', '\x8d\xff\xff\xff\xff\xff\xff\xff\x7f', 'cut short'],
  ['an unknown reference', 'j\xff\xff\xff\x7f.', 'never stored'],
  ['a later protocol', '\x80\x06N.', 'newer than 5'],
])('%s is refused', (_name, text, cause) => expect(() => unpickle(bytes(text))).toThrow(cause));

test('a bad item does not cost the others their place', (context) => {
  const [message] = pickled(
    context,
    "[('a', (1, '2.5')), ('b', (1, float('nan'))), ['c', [-1, 3]], ('d', 1), {}, ('e', (None, 1))]",
  );
  expect(parsed(message)).toEqual([
    ['a', 1, 2.5],
    'the value of "b" is not a finite number',
    ['c', undefined, 3],
    'expected (path, (time, value))',
    'expected (path, (time, value))',
    'the time of "e" is not in epoch seconds',
  ]);
});

test('damaged pickles are read or refused, and nothing else', (context) => {
  const seeds = pickled(context, "[('a.b', (1700000000, 1.5)), ('a.b', (2**40, {'k': [None, True]}))]");
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.constantFrom(...seeds), edits, (seed, changes) => {
      const message = Buffer.from(seed);
      for (const [at, byte] of changes) message[at % message.length] = byte;
      try {
        unpickle(message);
        outcomes.add('read');
      } catch (error) {
        if (!(error instanceof PickleError)) throw error;
        outcomes.add('refused');
      }
      parsed(message);
    }),
    { seed: 11, numRuns: Number(process.env.FUZZ_RUNS ?? 3000) },
  );
  expect([...outcomes].sort()).toEqual(['read', 'refused']);
});

test('frames are found wherever the packets split', async () => {
  const messages = ['first', '', 'x'.repeat(40), ''].map(bytes);
  const stream = Buffer.concat(messages.map(framed));
  for (const size of [1, 2, 3, 5, 9, 100]) {
    const frames = [];
    const chunks = Array.from({ length: Math.ceil(stream.length / size) }, (_, n) =>
      stream.subarray(n * size, (n + 1) * size),
    );
    await readFrames(Readable.from(chunks), async (frame) => void frames.push(frame));
    expect(frames).toEqual(messages);
  }
});

test('the port feeds history, counts what is bad, and closes on a length past the limit', async (context) => {
  const server = await startTestServer({ pickle_port: 0 });
  await server.apply(shop());
  const now = server.clock.now();
  const [old, , , , , recent] = pickled(
    context,
    `[('shop.web.web_1.m', (${now}, 7)), ('shop.web_1.web.web_2.m', (${now}, 8))]`,
  );
  const send = (...parts) =>
    once(
      connect(server.server.picklePort, '127.0.0.1')
        .on('error', () => undefined)
        .end(Buffer.concat(parts))
        .resume(),
      'close',
    );
  await send(framed(old), framed(bytes('junk')), framed(recent), framed(recent).subarray(0, 9));
  await send(bytes('shop.web.web_1.m 1\n'));
  const counts = async () => (await server.ok('GET', '/status')).samples;
  await until(async () => (await counts()).rejected === 3);
  expect(await counts()).toMatchObject({ accepted: 4, unmatched: 0 });
  expect(JSON.stringify(await counts())).toContain('is plain text being sent to the pickle port?');
  expect((await server.list('metrics', 'deployment_id=shop&metric=m')).map(({ points }) => points)).toEqual([
    [[now, 7]],
    [[now, 8]],
  ]);
});

test("both Graphite ports feed graphite_tenant, and no other tenant's deployments", async () => {
  const server = await startTestServer({ pickle_port: 0, graphite_port: 0, graphite_tenant: 'other' });
  await server.apply(shop());
  connect(server.server.picklePort, '127.0.0.1').end(framed(bytes("((S'shop.web.web_1.m'\n(I-1\nI1\nttl.")));
  connect(server.server.graphitePort, '127.0.0.1').end('shop.web.web_1.m 1\n');
  await until(async () => (await server.metric('tidemark_samples_total{outcome="unmatched"}')) === 2);
  expect((await server.ok('GET', '/status')).samples).toMatchObject({ accepted: 0, unmatched: 0 });
});
