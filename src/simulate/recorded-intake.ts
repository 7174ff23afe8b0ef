import type { Match, Mismatch } from '../ingest/matching/directory.js';
import { Strangers, THE_NODE } from '../ingest/matching/strangers.js';
import { type OpenSums, SeriesSums } from '../ingest/sums/series-sums.js';
import { endsSeries } from '../model/sample.js';
import { groupBy } from '../util/collections.js';

export interface Matched {
  match: Match;
  time: number;
  value: number;
  line: number;
}

function keyOf({ node, metric }: Match): string {
  return `${node}\n${metric}`;
}

/** For each metric that strangers send. The whole file is known, so instances that report only later count too. */
function strangersIn(samples: Matched[]): Map<string, Strangers> {
  const metrics = new Map<string, Strangers>();
  for (const { match } of samples)
    if (match.stranger !== undefined && !metrics.has(keyOf(match)))
      metrics.set(keyOf(match), new Strangers(match.node, match.metric));
  for (const { match } of metrics.size > 0 ? samples : []) {
    const strangers = metrics.get(keyOf(match));
    if (strangers && match.instance !== undefined) strangers.instancesReport = true;
  }
  return metrics;
}

/** What a server would pass on of these samples, had each come at its own time. They are given in order of time. */
export function* takeAsServer(
  samples: Matched[],
  mismatch: (cause: Mismatch, line: number) => void,
): Iterable<Omit<Matched, 'line'>> {
  const strangers = strangersIn(samples);
  const sums = new SeriesSums(Number.POSITIVE_INFINITY);
  samples.sort((a, b) => a.time - b.time);
  for (const [now, batch] of groupBy(samples, ({ time }) => time)) {
    const open: OpenSums = new Map();
    for (const { match } of batch)
      if (match.instance === undefined) strangers.get(keyOf(match))?.hear(match.stranger ?? THE_NODE, now);
    for (const sample of batch) {
      const { addend, stranger } = sample.match;
      const objection =
        stranger === undefined ? undefined : strangers.get(keyOf(sample.match))?.objection(stranger, now);
      if (objection) mismatch(objection, sample.line);
      else if (addend)
        sums.add([{ ...sample, addend, timed: true, sender: stranger }], now, open, (_, cause) =>
          mismatch(() => cause, sample.line),
        );
      else yield sample;
    }
    for (const [sum, match] of open)
      for (const [time, value] of sums.settle(sum, now)) if (!endsSeries(value)) yield { match, time, value };
  }
}
