import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FairPool, FairQueue } from '../../src/util/fair-share.js';
import { Heap } from '../../src/util/heap.js';
import { TURN_MS, Turns } from '../../src/util/turns.js';
import { gate } from '../support/basics.js';

const owner = (name) => ({ tenant: name.split('/')[0], deployment: name.split('/')[1] });

function add(queue, name, count) {
  for (let index = 0; index < count; index++) queue.add(owner(name), name);
}

function takeAll(queue) {
  const taken = [];
  for (let next = queue.next(); next; next = queue.next()) taken.push(next);
  return taken;
}

/** How many slots an owner gets, when it asks for more than there are and gives none back. */
function hog(queue, name) {
  add(queue, name, 1100);
  return takeAll(queue).filter(({ item }) => item === name).length;
}

test.each([
  [1, 1, 1],
  [2, 2, 2],
  [3, 2, 2],
  [4, 2, 3],
  [8, 5, 6],
  [64, 55, 59],
  [256, 224, 240],
  [500, 438, 469],
  [1024, 898, 960],
])('of %i slots, a lone deployment gets %i and a lone tenant %i', (slots, ofDeployment, ofTenant) => {
  expect(hog(new FairQueue(slots), 'a/x')).toBe(ofDeployment);
  const queue = new FairQueue(slots);
  for (let index = 0; index < 1100; index++) add(queue, `a/${index}`, 1);
  expect(takeAll(queue).length).toBe(ofTenant);
});

test.each([
  [3, 1],
  [8, 2],
  [64, 4],
  [500, 12],
])('of %i slots, a newcomer finds one after %i tenants in a row have taken all that they may', (slots, hogs) => {
  const queue = new FairQueue(slots);
  for (let index = 0; index < hogs; index++) hog(queue, `hog${index}/x`);
  expect(hog(queue, 'new/x')).toBeGreaterThan(0);
});

test.each([
  [4, 1],
  [64, 2],
  [500, 5],
])('of %i slots, a deployment finds one after %i of its tenant have taken all that they may', (slots, hogs) => {
  const queue = new FairQueue(slots);
  for (let index = 0; index < hogs; index++) hog(queue, `a/hog${index}`);
  expect(hog(queue, 'a/new')).toBeGreaterThan(0);
  expect(hog(queue, 'b/new')).toBeGreaterThan(0);
});

test('as slots come back, tenants end with equal shares however many deployments each has', () => {
  const queue = new FairQueue(100);
  add(queue, 'a/x', 5000);
  const held = takeAll(queue);
  for (const name of ['b/x', 'b/y', 'b/z']) add(queue, name, 5000);
  for (let round = 0; round < 500; round++) {
    held.shift().release();
    held.push(...takeAll(queue));
  }
  const share = (prefix) => held.filter(({ item }) => item.startsWith(prefix)).length;
  expect(held.length).toBeGreaterThan(85);
  expect(Math.abs(share('a') - share('b'))).toBeLessThanOrEqual(3);
  expect(Math.abs(share('b/x') - share('b/z'))).toBeLessThanOrEqual(1);
});

test('with one slot, tenants take turns, and so do the deployments of each', async () => {
  const pool = new FairPool(1);
  const order = [];
  const names = ['a/x', 'a/x', 'a/x', 'a/y', 'b/x', 'b/x'];
  await Promise.all(names.map((name) => pool.run(owner(name), async () => order.push(name))));
  expect(order).toEqual(['a/x', 'b/x', 'a/y', 'b/x', 'a/x', 'a/x']);
});

test('work that throws gives its slot back', async () => {
  const pool = new FairPool(1);
  const slow = gate();
  const results = Promise.allSettled([
    pool.run(owner('a'), () => slow.passed),
    pool.run(owner('a'), () => JSON.parse('{')),
    pool.run(owner('a'), async () => 3),
  ]);
  slow.open(1);
  expect(await results).toMatchObject([{ value: 1 }, { status: 'rejected' }, { value: 3 }]);
});

test('work that does not wait is refused past its share, and a second release frees nothing', () => {
  const queue = new FairQueue(3);
  const [first, second, third] = [1, 2, 3].map(() => queue.tryTake(owner('a/x')));
  expect([second, third, queue.tryTake(owner('b/x'))]).toEqual([expect.any(Function), undefined, expect.any(Function)]);
  first();
  first();
  expect([queue.tryTake(owner('c/x')), queue.tryTake(owner('d/x'))]).toEqual([expect.any(Function), undefined]);
});

test('whatever comes and goes: the limit holds, no idle tenant waits by a free slot, and all is served in order', () => {
  const step = fc.oneof(fc.constantFrom('a/x', 'a/y', 'a/z', 'b/x', 'b/y', 'c/x', 'd'), fc.nat());
  const property = (slots, steps) => {
    const queue = new FairQueue(slots);
    const waiting = [];
    const held = [];
    const dispatch = () => {
      for (const taken of takeAll(queue)) {
        const [oldest] = waiting.splice(
          waiting.findIndex(({ name }) => name === taken.item.name),
          1,
        );
        expect(taken.item).toBe(oldest);
        held.push(taken);
      }
      expect(held.length).toBeLessThanOrEqual(slots);
      const idle = waiting.filter(({ name }) => !held.some(({ item }) => item.name[0] === name[0]));
      if (held.length < slots) expect(idle).toEqual([]);
    };
    for (const each of steps) {
      if (typeof each === 'number') held.splice(each % held.length, 1)[0]?.release();
      else queue.add(owner(each), waiting[waiting.push({ name: each }) - 1]);
      dispatch();
    }
    while (held.length > 0) {
      held.pop().release();
      dispatch();
    }
    expect([waiting, queue.waiting, queue.tenants.size]).toEqual([[], 0, 0]);
  };
  fc.assert(fc.property(fc.integer({ min: 1, max: 12 }), fc.array(step, { size: 'medium' }), property), { seed: 1 });
});

test('a heap gives its items in order, after any moves and removals', () => {
  const property = (steps) => {
    const heap = new Heap((one, other) => one.value < other.value);
    const items = Array.from({ length: 20 }, () => ({ place: -1, value: null }));
    for (const [index, value] of steps) {
      if (value === null) heap.remove(items[index]);
      items[index].value = value;
      if (value !== null) heap.put(items[index]);
    }
    const found = [];
    for (; heap.first; heap.remove(heap.first)) found.push(heap.first.value);
    expect(found).toEqual(items.flatMap(({ value }) => value ?? []).sort((a, b) => a - b));
  };
  fc.assert(fc.property(fc.array(fc.tuple(fc.nat(19), fc.option(fc.nat(50))), { size: 'medium' }), property), {
    seed: 1,
  });
});

test("a tenant's piece of blocking work goes ahead of another's backlog, which is no delay of its own", async () => {
  const turns = new Turns();
  const order = [];
  const piece = (name, ms) =>
    turns.run(async () => {
      order.push(name);
      for (const end = performance.now() + ms; performance.now() < end; );
    }, owner(name));
  const flood = [piece('a', TURN_MS), piece('a', 0), piece('a', 0), piece('a', 0)];
  expect([turns.delayOf(owner('a')) > 0, turns.delayOf(owner('b'))]).toEqual([true, 0]);
  await Promise.all([...flood, piece('b', 0)]);
  expect(order).toEqual(['a', 'a', 'b', 'a', 'a']);
});
