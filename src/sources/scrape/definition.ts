import * as z from 'zod';
import { mapping, metricName, scalarText } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import { matchesWildcards } from '../../util/text.js';
import {
  checkCredentials,
  httpAccess,
  type InstanceSource,
  instanceUrl,
  interval,
  newMetric,
  POLL_NOTES,
} from '../definition.js';

const scrapedName = metricName.refine(
  (metric) => !metric.includes('{'),
  'to select by label, write { metric: NAME, where: { LABEL: VALUE } }',
);

const selection = z.union(
  [
    scrapedName,
    mapping({ metric: scrapedName, where: z.record(metricName, scalarText).default({}), as: newMetric.optional() }),
  ],
  { error: 'must be a name, or { metric, where, as }' },
);

const schema = mapping({
  url: instanceUrl.default('http://{ip}:{port}/metrics'),
  interval,
  ...httpAccess,
  metrics: z.array(selection).min(1).max(200).optional(),
}).superRefine(checkCredentials);

export type ScrapeSpec = Revealed<z.output<typeof schema>>;

export function nameOf(selected: z.output<typeof selection>): string {
  return typeof selected === 'string' ? selected : (selected.as ?? selected.metric);
}

export const scrape: InstanceSource<typeof schema> = {
  key: 'scrape',
  scope: 'instance',
  description: "Polls each instance's own metrics, in Prometheus's format.",
  schema,
  notes: {
    scrape: {
      keys: {
        url: 'Where an instance serves its metrics. {name} stands for that property of the instance.',
        ...POLL_NOTES,
        metrics: 'The metrics to keep, each a name or { metric, where, as }. Names may hold *. Default: all.',
      },
    },
    metrics: {
      keys: {
        metric: 'The name as it is scraped. It may hold *.',
        where: 'Labels that a series must have. Values may hold *.',
        as: 'The name to keep it under.',
      },
    },
  },
  shown: ['metrics'],
  label: 'the scrape',
  addresses: ({ url }) => [url],
  power: () => undefined,
  metrics({ metrics }, read) {
    // A tag or a quantile may lengthen a name.
    const patterns = metrics?.map(nameOf).flatMap((name) => [name.split('*'), `${name}.*`.split('*')]);
    return patterns && read.filter((metric) => patterns.some((pieces) => matchesWildcards(pieces, metric)));
  },
  load: () => import('./poll.js'),
};
