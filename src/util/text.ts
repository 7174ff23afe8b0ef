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

/** What two words begin and end with alike takes no edit, and names in one deployment differ in little else. */
function withoutCommonEnds(one: string, other: string): [string, string] {
  const shorter = Math.min(one.length, other.length);
  let [start, end] = [0, 0];
  while (start < shorter && one[start] === other[start]) start++;
  while (start + end < shorter && one[one.length - 1 - end] === other[other.length - 1 - end]) end++;
  return [one.slice(start, one.length - end), other.slice(start, other.length - end)];
}

function editDistance(from: string, to: string): number {
  const row: number[] = [];
  for (let j = 0; j <= to.length; j++) row.push(j);
  for (let i = 0; i < from.length; i++) {
    let diagonal = i;
    row[0] = i + 1;
    for (let j = 0; j < to.length; j++) {
      const above = row[j + 1] as number;
      row[j + 1] = Math.min(diagonal + (from[i] === to[j] ? 0 : 1), above + 1, (row[j] as number) + 1);
      diagonal = above;
    }
  }
  return row[to.length] as number;
}

/** Among very many or very long candidates, the nearest of the first ones. */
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
    // An abbreviation such as "maxOfAverages" is only insertions away, which count for less.
    const inserted = Math.max(0, known.length - typed.length);
    const edits = editDistance(from, to);
    const distance = edits === inserted && inserted <= 1.5 * typed.length ? Math.min(edits, 1 + edits / 100) : edits;
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** A suffix for a message about an unknown name; empty when there is nothing to offer. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const best = nearest(word, candidates);
  return best === undefined ? '' : `; did you mean "${best}"?`;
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
