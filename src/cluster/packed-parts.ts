import type { Addend } from '../ingest/formats/reported.js';
import type { Match } from '../ingest/matching/directory.js';
import type { Part } from '../ingest/sums/series-sums.js';
import { partitionOf } from './membership.js';
import { Group } from './streams/packer.js';
import { Unpacker } from './streams/unpacker.js';

/* How the parts of sums are named in a stream's entries. */

interface PartName {
  partition: number;
  group: Group;
  member: string;
}

type Shared = [
  tenant: string,
  deployment: string,
  node: string,
  metric: string,
  kind: Addend['kind'],
  rest: Pick<Addend, 'complete' | 'sparse'> & Pick<Match, 'stranger' | 'isRate' | 'gaps'>,
];

interface PartSeries {
  tenant: string;
  match: Match & { addend: Addend };
}

export function nameOf(tenant: string, { match, addend }: Part): PartName {
  if (match.relayed) return match.relayed as PartName;
  const { deployment, node, instance = '', metric, stranger, isRate, gaps } = match;
  const { key, kind, complete, sparse } = addend;
  const shared: Shared = [tenant, deployment, node, metric, kind, { complete, sparse, stranger, isRate, gaps }];
  const group = new Group(JSON.stringify(shared));
  const name = { partition: partitionOf({ tenant, deployment }), group, member: [instance, key].join('\n') };
  match.relayed = name;
  return name;
}

export function partUnpacker(): Unpacker<Shared, PartSeries> {
  return new Unpacker({
    groupOf: (text) => JSON.parse(text) as Shared,
    seriesOf([tenant, deployment, node, metric, kind, { complete, sparse, stranger, isRate, gaps }], member) {
      const end = member.indexOf('\n');
      const addend = { key: member.slice(end + 1), kind, complete, sparse };
      const instance = member.slice(0, end) || undefined;
      return { tenant, match: { deployment, node, instance, metric, stranger, addend, isRate, gaps } };
    },
  });
}

export function partOf(
  { match }: PartSeries,
  { time, value, start }: { time: number; value: number; start: number | undefined },
): Part {
  const addend = start === undefined ? match.addend : { ...match.addend, start };
  return { match, addend, time, value, timed: true, sender: match.stranger, gaps: match.gaps };
}
