import { sentences } from '../../util/text.js';
import type { Span } from './span.js';

/** One action. */
export interface Mark {
  time: number;
  from: number;
  to: number;
  reasons: { message: string }[];
}

/** Actions too close together to draw apart. It is drawn at the first. */
export interface Cluster {
  time: number;
  last: number;
  size: number;
  direction: 'out' | 'in' | 'both';
  text: string;
}

function clusterOf(marks: Mark[]): Cluster {
  const [first, last] = [marks[0], marks.at(-1)] as [Mark, Mark];
  const outs = marks.filter(({ from, to }) => to > from).length;
  const ins = marks.length - outs;
  const change = `${last.from} → ${last.to}: ${sentences(last.reasons)}`;
  const tally = [outs > 0 && `${outs} out`, ins > 0 && `${ins} in`].filter(Boolean).join(' and ');
  return {
    time: first.time,
    last: last.time,
    size: marks.length,
    direction: outs > 0 && ins > 0 ? 'both' : outs > 0 ? 'out' : 'in',
    text: marks.length > 1 ? `${tally}, from ${first.from} to ${last.to}. The last was ${change}` : change,
  };
}

/** Those within the span, in clusters that begin at least `apart` seconds from each other. */
export function clustersOf(marks: readonly Mark[], { from, to }: Span, apart: number): Cluster[] {
  const groups: Mark[][] = [];
  for (const mark of marks.filter(({ time }) => time >= from && time <= to).sort((a, b) => a.time - b.time)) {
    const group = groups.at(-1);
    if (group && mark.time - (group[0] as Mark).time < apart) group.push(mark);
    else groups.push([mark]);
  }
  return groups.map(clusterOf);
}
