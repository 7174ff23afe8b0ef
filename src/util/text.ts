/** Six significant digits: enough to compare with a threshold, without float noise. */
export function formatNumber(value: number): string {
  return String(Number(value.toPrecision(6)));
}

export function formatTime(seconds: number): string {
  return new Date(seconds * 1000).toISOString();
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function truncate(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** User text inside a message: shortened, with control characters escaped. */
export function quote(text: string): string {
  return JSON.stringify(truncate(text, 80));
}

export function listNames(names: readonly string[], most = 5): string {
  const shown = names.slice(0, most).join(', ');
  return names.length > most ? `${shown} and ${names.length - most} more` : shown;
}

/** Letters compared for one suggestion. It is enough for 10,000 usual names, and takes a few milliseconds. */
const MOST_COMPARISONS = 500_000;
const MOST_EDITS = 3;

/** What two words begin and end with alike takes no edit, and names in one deployment differ in little else. */
function withoutCommonEnds(one: string, other: string): [string, string] {
  const shorter = Math.min(one.length, other.length);
  let [start, end] = [0, 0];
  while (start < shorter && one[start] === other[start]) start++;
  while (start + end < shorter && one[one.length - 1 - end] === other[other.length - 1 - end]) end++;
  return [one.slice(start, one.length - end), other.slice(start, other.length - end)];
}

/** Two letters that have changed places are one edit. */
function editDistance(from: string, to: string): number {
  let before: number[] = [];
  let above = Array.from({ length: to.length + 1 }, (_, j) => j);
  for (let i = 0; i < from.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swapped = i > 0 && j > 0 && from[i] === to[j - 1] && from[i - 1] === to[j];
      const replaced = swapped ? (before[j - 1] as number) + 1 : (above[j] as number) + (from[i] === to[j] ? 0 : 1);
      row.push(Math.min(replaced, (above[j + 1] as number) + 1, (row[j] as number) + 1));
    }
    [before, above] = [above, row];
  }
  return above[to.length] as number;
}

const hasPart = (name: string, part: string): boolean =>
  part.length > 2 && name.length > part.length && `_${name.replace(/[-./]/g, '_')}_`.includes(`_${part}_`);

/** How far a known name is from what was typed. Infinity where a slip cannot explain the difference. */
function distanceOf(typed: string, known: string, edits: number): number {
  // An abbreviation such as "maxOfAverages" is only insertions away, which count for less.
  const inserted = known.length - typed.length;
  if (edits === inserted && inserted <= 1.5 * typed.length && typed[0] === known[0])
    return Math.min(edits, 1 + edits / 100);
  // One edit for three letters. A short word that begins alike, as "maks" for "max", may have a second.
  const allowed = Math.max(
    Math.floor(typed.length / 3),
    typed.length > 3 && known.startsWith(typed.slice(0, 2)) ? 2 : 0,
  );
  if (edits <= Math.min(MOST_EDITS, allowed)) return edits;
  // As "timestamp" for "time", "instances_max" for "max", or "Berlin" for "Europe/Berlin".
  const overlaps = (known.length > 2 && typed.startsWith(known)) || hasPart(typed, known) || hasPart(known, typed);
  return overlaps ? MOST_EDITS + edits : Number.POSITIVE_INFINITY;
}

/** The nearest candidate, if one is close. Among very many or very long candidates, only the first are looked at. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const typed = word.slice(0, 64).toLowerCase();
  let best: string | undefined;
  let bestDistance = Number.POSITIVE_INFINITY;
  let comparisons = 0;
  for (const candidate of candidates) {
    const known = candidate.toLowerCase();
    const [from, to] = withoutCommonEnds(typed, known);
    comparisons += known.length + from.length * to.length;
    if (comparisons > MOST_COMPARISONS) break;
    const distance = distanceOf(typed, known, editDistance(from, to));
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** A suffix for a message about an unknown name; empty unless a candidate is close. */
export function suggestion(word: string, candidates: Iterable<string>): string {
  const best = nearest(word, candidates);
  return best === undefined ? '' : `; did you mean "${best}"?`;
}

/** The same, but where none is close it lists them, so the candidates must be all the names that are valid. */
export function didYouMean(word: string, candidates: Iterable<string>, mostListed = 12): string {
  const names = [...candidates];
  if (names.length === 0) return '';
  const listed = names.map((name, index) => (index < mostListed ? truncate(name, 80) : name));
  const lead = names.length === 1 ? 'the only choice is' : 'the choices are';
  return suggestion(word, names) || `; ${lead} ${listNames(listed, mostListed)}`;
}

/** Reads a record keyed by users' names, where `constructor` must not find Object's. */
export function own<T>(record: Readonly<Record<string, T>>, key: string): T | undefined {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

/** A pattern is given as the pieces between its stars. Taking each piece at its first chance needs no backtracking. */
export function matchesWildcards([head = '', ...pieces]: string[], text: string): boolean {
  const tail = pieces.pop();
  if (tail === undefined) return text === head;
  if (!text.startsWith(head)) return false;
  let position = head.length;
  for (const piece of pieces) {
    position = text.indexOf(piece, position);
    if (position < 0) return false;
    position += piece.length;
  }
  return text.length - tail.length >= position && text.endsWith(tail);
}

export function sentences(reasons: readonly { message: string }[]): string {
  return reasons.map(({ message }) => message).join('. ');
}

/** From 0..1 to a percentage of three digits. */
export function formatShare(share: number): string {
  return `${Number((100 * share).toPrecision(3))}%`;
}

export function commaSeparated(text: string): string[] {
  return text.split(',').flatMap((part) => part.trim() || []);
}
