import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Junction, walkGraph } from '../../src/util/graph-walk.js';

test('an item runs once, within the limit, exactly when all that it waits for have passed', async () => {
  const item = fc.nat(11);
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(item, item)),
      fc.array(item, { maxLength: 3 }),
      fc.integer({ min: 1, max: 4 }),
      async (pairs, failing, limit) => {
        const items = [...Array(12).keys()];
        const edges = pairs.filter(([first, then]) => first < then);
        const firsts = (of) => edges.filter(([, then]) => then === of).map(([first]) => first);
        const reachable = (of) => firsts(of).every((first) => !failing.includes(first) && reachable(first));
        const ended = [];
        let running = 0;
        await walkGraph(items, edges, limit, async (each) => {
          expect(++running).toBeLessThanOrEqual(limit);
          expect(ended).toEqual(expect.arrayContaining(firsts(each)));
          for (let turn = 0; turn < each % 3; turn++) await undefined;
          running--;
          return ended.push(each) && !failing.includes(each);
        });
        expect(ended.sort((a, b) => a - b)).toEqual(items.filter(reachable));
      },
    ),
  );
});

test('what waits on a junction runs after all that lead to it, and not at all if one of those fails', async () => {
  const [junction, free] = [new Junction(), new Junction()];
  const edges = [
    ['a', junction],
    ['b', junction],
    [junction, 'c'],
    [junction, 'd'],
    ['absent', free],
    [free, 'e'],
  ];
  const walk = async (failing?) => {
    const order = [];
    await walkGraph(['e', 'd', 'c', 'b', 'a'], edges, 1, async (each) => order.push(each) && each !== failing);
    return order.join('');
  };
  expect([await walk(), await walk('a')]).toEqual(['ebacd', 'eba']);
});
