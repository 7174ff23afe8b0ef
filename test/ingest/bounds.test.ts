import { expect, test } from 'vitest';
import { expositionParser } from '../../src/ingest/formats/exposition.js';
import { parseOtlp } from '../../src/ingest/formats/otlp.js';
import { parseRemoteWrite } from '../../src/ingest/formats/remote-write.js';
import { openIntake, WEB } from '../support/intake.js';
import { writeRequest } from '../support/remote-write.js';

const SENDER = { tenant: 't' };
const PLACE = { deployment: 'shop', node: 'web', instance: 'web_1' };

const scrape = ({ intake }, label, bound, selections?) =>
  intake.push(
    SENDER,
    expositionParser({ ...WEB, instance: 'web_1' }, selections, new Set()),
    Buffer.from(`lag{${label}="${bound}"} 5\n`),
  );
const FORMATS = {
  scrape,
  'remote write': ({ intake, clock }, label, bound) =>
    intake.push(
      SENDER,
      parseRemoteWrite,
      writeRequest([{ __name__: 'lag', ...PLACE, [label]: bound }, [clock.now(), 5]]),
    ),
  OTLP({ intake }, label, bound) {
    const attributes = Object.entries({ ...PLACE, [label]: bound }).map(([key, stringValue]) => ({
      key,
      value: { stringValue },
    }));
    const metrics = [{ name: 'lag', gauge: { dataPoints: [{ attributes, asDouble: 5 }] } }];
    return intake.push(SENDER, parseOtlp, {
      request: { resourceMetrics: [{ scopeMetrics: [{ metrics }] }] },
      part: 'points',
    });
  },
  'line protocol': ({ write }, label, bound) => write(`lag,deployment=shop,instance=web_1,${label}=${bound} value=5`),
};

/** An intake whose document has a policy for each of the metrics. */
function reading(...metrics) {
  const policies = Object.fromEntries(
    metrics.map((metric, index) => [`p${index}`, { type: 'threshold', metric, high: { above: 9 } }]),
  );
  return openIntake({ metric_tags: ['le', 'quantile'], groups: { all: { members: ['web'], policies } } });
}

test.each([
  ['le', ['1', '1.0', '1e0', '+1.00'], ['cpu'], ['lag.1']],
  ['le', ['1', '1.0'], ['lag.1'], ['lag.1']],
  ['le', ['1', '1.0'], ['lag.1.0'], ['lag.1.0']],
  ['le', ['1', '1.0'], ['lag.1.0', 'lag.1'], ['lag.1', 'lag.1.0']],
  ['le', ['1e+06', '1000000.0', '1.0E6'], ['lag.1e+06'], ['lag.1e+06']],
  ['le', ['+Inf', 'inf', 'Infinity'], ['cpu'], ['lag.+Inf']],
  ['le', ['0.5', '0.50'], ['lag.0.05', 'lag.0.50.0'], ['lag.0.5']],
  ['le', ['big'], ['cpu'], ['lag.big']],
  ['quantile', ['0.9', '0.90'], ['lag.0.90'], ['lag.0.90']],
  ['quantile', ['0', '0.0', '-0'], ['cpu'], ['lag.0']],
])('%s of %j, under policies on %j, is %j in every format', async (label, bounds, read, names) => {
  for (const [format, send] of Object.entries(FORMATS)) {
    const opened = reading(...read);
    // Twice over, so that lines that are known by then are read too.
    for (const bound of [...bounds, ...bounds]) {
      opened.clock.time++;
      await send(opened, label, bound);
      // A value of 10 would mean that two spellings were added up as two series.
      const got = opened.samples.splice(0).map(({ metric, value }) => [metric, value]);
      expect(got, `${format}, ${bound}`).toEqual(names.map((name) => [name, 5]));
    }
  }
});

test('a metric that only looks as if it had a bound keeps its name', async () => {
  const { write, samples } = reading('lag.1.0');
  await write('lag.1,deployment=shop,instance=web_1 value=5');
  expect(samples).toMatchObject([{ metric: 'lag.1' }]);
});

test.each([
  ['1', '1.0', 1],
  ['1.0', '1', 1],
  ['1.*', '1.0', 1],
  ['1', '10', 0],
])('a scrape that selects le %s, and finds %s, takes %i', async (le, found, count) => {
  const opened = reading('cpu');
  await scrape(opened, 'le', found, [{ metric: 'lag', where: { le } }]);
  expect(opened.samples).toHaveLength(count);
});
