import fc from 'fast-check';
import { expect, test } from 'vitest';
import { idBefore, StreamMarks } from '../../src/cluster/streams/marks.js';
import { Group, HEADER_BYTES, Packer } from '../../src/cluster/streams/packer.js';
import { Unpacker } from '../../src/cluster/streams/unpacker.js';
import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { openExchanges, PARTITION } from './exchange-rig.js';

const unpacker = new Unpacker({ groupOf: (text) => text, seriesOf: (group, member) => [group, member] });

function pack(records, packer = new Packer(), groups = new Map()) {
  packer.open(7, 1.5);
  for (const [text, ...rest] of records)
    packer.add(groups.set(text, groups.get(text) ?? new Group(text)).get(text), ...rest);
  return packer.close();
}

function unpack(entry) {
  const records = [];
  unpacker.open(entry);
  for (let name = unpacker.next(); name; name = unpacker.next())
    records.push([...name, unpacker.time, unpacker.value, unpacker.start]);
  return records;
}

const text = fc.oneof(
  fc.string({ unit: fc.constantFrom('a', 'b', '\n', '\0', 'é', '\ud83d'), maxLength: 6 }),
  fc.string({ unit: 'binary', maxLength: 400, size: 'max' }),
);
const number = fc.oneof(
  fc.double(),
  fc.integer().map((each) => each / 1000),
  fc.nat(1e6).map((each) => 1.8e9 + each / 1000),
  fc.constantFrom(0, -0, 1, Number.NaN, 2 ** 53, 2 ** 29 / 1000),
);
const records = fc.array(fc.tuple(text, text, number, number, fc.option(number, { nil: undefined })), {
  maxLength: 30,
});

test('any names and numbers come out of an entry as they went in, in whatever order entries are read', () => {
  const [packer, groups] = [new Packer(), new Map()];
  fc.assert(
    fc.property(fc.array(records, { maxLength: 3 }), (entries) => {
      const packed = entries.map((each) => pack(each, packer, groups));
      expect(packed.reverse().map(unpack).reverse()).toEqual(entries);
    }),
    { seed: 1, numRuns: 150 },
  );
});

test('a fleet takes under 10 bytes a sample, and an entry that is cut short or of another format is refused', () => {
  const fleet = Array.from({ length: 3000 }, (_, index) => [
    `acme\nshop\nweb${index % 3}\ncpu`,
    `web_${index}`,
    1.8e9,
    (4000 + ((index * 37) % 2000)) / 100,
    undefined,
  ]);
  const entry = pack(fleet);
  expect(unpack(entry)).toEqual(fleet);
  expect(entry.length / fleet.length).toBeLessThan(10);
  const one = pack(fleet.slice(0, 1));
  for (let length = HEADER_BYTES + 1; length < one.length; length++)
    expect(() => unpack(one.subarray(0, length))).toThrow();
  expect(() => unpack(Buffer.from([2, ...one.subarray(1)]))).toThrow('another version');
});

test("a stream is trimmed by age, whatever Redis's clock does to its ids", () => {
  const marks = new StreamMarks();
  for (const [index, id] of ['1000-0', '11000-0', '3621000-0', '3621000-7'].entries()) marks.note(id, index * 10);
  expect([-1, 0, 15, 20, 99].map((time) => marks.oldestAfter(time))).toEqual([
    '0',
    '1000-0',
    '11000-0',
    '3621000-0',
    '3621000-7',
  ]);
  marks.note('500-0', 100);
  expect([marks.oldestAfter(99), marks.oldestAfter(100)]).toEqual(['0', '500-0']);
  expect([idBefore('5-1'), idBefore('5-0')]).toEqual(['5-0', '4-18446744073709551615']);
});

test("an owner reads 0.1.0's entries, skips a backlog from before a step back and a bad entry, and follows a stream that is made again with lower ids", async (context) => {
  const rig = openExchanges(context);
  const now = rig.clock.now();
  const key = `${rig.prefix}:samples:${PARTITION}`;
  const add = (id, arrival, value) => {
    const samples = JSON.stringify([['t', 'shop', 'web', null, 'cpu', arrival, value]]);
    return rig.client.xadd(key, id, 'taken_by', '', 'arrival', arrival, 'samples', samples);
  };
  await add('9000-0', now + 3600, 1);
  await rig.client.xadd(key, '9000-1', 'packed', 'nonsense');
  await add('9000-2', now, 2);
  const owner = await rig.join();
  await rig.own(owner);
  await rig.client.del(key);
  await add('1000-0', now + 1, 3);
  owner.exchange.reader.cursorsCheckedAt -= 2;
  await rig.read(owner, 2);
  expect([Object.values(owner.windows), owner.missed]).toEqual([[2, 3], 1]);
});

test('beside a replica of 0.1.0, samples are written as it reads them, and sums are kept as it keeps them', async (context) => {
  const rig = openExchanges(context);
  const { intake, membership } = await rig.join();
  membership.hasOlderReplica = true;
  const now = rig.clock.now();
  const lines = ['cpu', 'hits,code=200', 'unread'].map((name) => `${name},deployment=shop,node=web value=5\n`);
  await intake.pushLines({ tenant: 't' }, influxFormat(PRECISIONS.s), Buffer.from(lines.join('')));
  const [[, fields]] = await rig.client.xrange(`${rig.prefix}:samples:${PARTITION}`, '-', '+');
  const row = (metric, value) => ['t', 'shop', 'web', null, metric, now, value];
  const samples = JSON.stringify([row('cpu', 5), row('hits', null), row('hits', 5)]);
  expect(fields).toEqual(['taken_by', '', 'arrival', String(now), 'samples', samples]);
  expect(intake.surroundings.forwardStatsd('t', 10, 'a:1|c')).toBeUndefined();
  expect(await rig.client.ttl(`${rig.prefix}:samples:${PARTITION}`)).toBeGreaterThan(300);
});
