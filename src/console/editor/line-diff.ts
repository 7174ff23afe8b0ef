export interface DiffLine {
  kind: 'same' | 'removed' | 'added' | 'skipped';
  text: string;
}

const CONTEXT = 2;
/** Past this many pairs of lines, what lies between the first change and the last counts as replaced. */
const MOST_PAIRS = 1_000_000;

function marked(kind: DiffLine['kind'], lines: string[]): DiffLine[] {
  return lines.map((text) => ({ kind, text }));
}

/** By the longest common subsequence. */
function aligned(before: string[], after: string[]): DiffLine[] {
  if (before.length * after.length > MOST_PAIRS) return [...marked('removed', before), ...marked('added', after)];
  const width = after.length + 1;
  const table = new Uint16Array((before.length + 1) * width);
  const common = (i: number, j: number): number => table[i * width + j] as number;
  for (let i = before.length - 1; i >= 0; i--)
    for (let j = after.length - 1; j >= 0; j--)
      table[i * width + j] =
        before[i] === after[j] ? common(i + 1, j + 1) + 1 : Math.max(common(i + 1, j), common(i, j + 1));
  const lines: DiffLine[] = [];
  let [i, j] = [0, 0];
  while (i < before.length && j < after.length) {
    if (before[i] === after[j]) {
      lines.push({ kind: 'same', text: before[i++] as string });
      j++;
    } else if (common(i + 1, j) >= common(i, j + 1)) lines.push({ kind: 'removed', text: before[i++] as string });
    else lines.push({ kind: 'added', text: after[j++] as string });
  }
  return [...lines, ...marked('removed', before.slice(i)), ...marked('added', after.slice(j))];
}

export function diffLines(from: string, to: string): DiffLine[] {
  const [before, after] = [from, to].map((text) => (text ? text.replace(/\n$/, '').split('\n') : [])) as [
    string[],
    string[],
  ];
  const shorter = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < shorter && before[head] === after[head]) head++;
  while (head + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  return [
    ...marked('same', before.slice(0, head)),
    ...aligned(before.slice(head, before.length - tail), after.slice(head, after.length - tail)),
    ...marked('same', before.slice(before.length - tail)),
  ];
}

/** The changes, with a few lines around each. */
export function nearChanges(lines: DiffLine[]): DiffLine[] {
  const isNear = lines.map((_, at) =>
    lines.slice(Math.max(0, at - CONTEXT), at + CONTEXT + 1).some(({ kind }) => kind !== 'same'),
  );
  return lines.flatMap((line, at): DiffLine[] => {
    if (isNear[at]) return [line];
    return isNear[at - 1] === false ? [] : [{ kind: 'skipped', text: '…' }];
  });
}
