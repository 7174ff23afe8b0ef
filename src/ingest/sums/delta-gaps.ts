import type { Member, Term } from './sum-member.js';

/** The shortest time between two of its latest deltas. Infinite until it has had two. */
function exportInterval({ deltas = [] }: Member): number {
  const times = deltas.map(([time]) => time).sort((a, b) => a - b);
  return Math.min(...times.slice(1).map((time, index) => time - (times[index] as number) || Number.POSITIVE_INFINITY));
}

/**
 * Whether deltas are missing between a sum's newest total and this one. They may be lost or still on their way, and a
 * rate across the gap would read low. An idle sender leaves a gap too, and then it has been silent for as long.
 * @param silence Seconds since the sum's last sample arrived.
 */
export function followsGap(term: Term, member: Member, newest: number, silence: number): boolean {
  const { time, timed, addend, gaps } = term;
  if (addend.kind !== 'delta' || !timed || addend.sparse || !gaps || !Number.isFinite(newest)) return false;
  const step = time - newest;
  if (addend.start === undefined ? step <= 0 : addend.start <= newest) return false;
  const covered = addend.start !== undefined && addend.start < time ? time - addend.start : exportInterval(member);
  return step > 1.5 * covered && (gaps === 'unknown' || step - silence > covered);
}
