/* Turns an InfluxQL query for the present value into one for each value over a range of time. */

interface Select {
  /** From SELECT to the end of the fields. */
  fields: string;
  from: string | Select;
  where: string | undefined;
  tags: string[];
  /** The seconds of its own GROUP BY time(). */
  bucket: number | undefined;
}

const SECONDS: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const DURATION = String.raw`(?:\d+(?:ms|[smhdw]))+`;
const SINCE_NOW = new RegExp(String.raw`(?:"time"|\btime)\s*([<>])=?\s*now\s*\(\s*\)(?:\s*-\s*(${DURATION}))?`, 'gi');
const LITERALS = /'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|(?<=(?:[=!]~|\bfrom|\bby)\s*)\/(?:\\.|[^/\\])*\//gi;
const COMMENTS = new RegExp(String.raw`(${LITERALS.source})|--.*|/\*[^]*?\*/`, 'gi');
const CLAUSES = /\b(from|into|where|group\s+by|order\s+by|s?limit|s?offset|fill(?=\s*\()|tz(?=\s*\())\b/gi;
/** These give much the same whatever the length of time that they cover. */
const LEVELS = /\b(mean|median|mode|first|last|min|max|percentile)\s*\(/i;
const AMOUNTS = /\b(sum|count|integral|spread|stddev)\s*\(/i;

function secondsOf(duration: string): number {
  const parts = [...duration.toLowerCase().matchAll(/(\d+)([a-z]+)/g)];
  return parts.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (SECONDS[unit] ?? 0), 0);
}

/** The same length of text, with whatever is quoted or in brackets blanked out. */
function outline(text: string): string {
  let depth = 0;
  return text
    .replace(LITERALS, (literal) => '~'.repeat(literal.length))
    .replace(/./gs, (character) => {
      if (character === ')') depth--;
      const shown = depth > 0 ? '~' : character;
      if (character === '(') depth++;
      return shown;
    });
}

function parse(text: string): Select {
  const bare = outline(text);
  const marks = [...bare.matchAll(CLAUSES)];
  const clause = (keyword: string): string | undefined => {
    const at = marks.findIndex(([word]) => word.toLowerCase().startsWith(keyword));
    const mark = marks[at];
    return mark && text.slice(mark.index + mark[0].length, marks[at + 1]?.index).trim();
  };
  const [from, groups = ''] = [clause('from'), clause('group')];
  if (!/^\s*select\b/i.test(bare) || bare.includes(';') || !from || clause('into') !== undefined)
    throw new Error('it must be one SELECT, without INTO');
  const byTime = new RegExp(String.raw`\btime\s*\(\s*(${DURATION})(?:[^()]|\(\s*\))*\)`, 'i');
  const [, bucket] = byTime.exec(groups) ?? [];
  return {
    fields: text.slice(0, marks[0]?.index).trim(),
    from: /^\(~+\)$/.test(outline(from)) ? parse(from.slice(1, -1)) : from,
    where: clause('where'),
    tags: groups
      .replace(byTime, '')
      .split(',')
      .filter((tag) => tag.trim()),
    bucket: bucket === undefined ? undefined : secondsOf(bucket),
  };
}

function levelsOf(select: Select): Select[] {
  return typeof select.from === 'string' ? [select] : [select, ...levelsOf(select.from)];
}

/** The seconds that `time > now() - 5m` covers, less any that `time < now() - 1m` takes off. */
function windowOf(levels: Select[]): number | undefined {
  const bounds = levels.flatMap(({ where = '' }) => [...where.matchAll(SINCE_NOW)]);
  const ago = (side: string): number[] => bounds.flatMap(([, sign, age = '']) => (sign === side ? secondsOf(age) : []));
  const window = Math.min(...ago('>')) - Math.max(0, ...ago('<'));
  return window > 0 && Number.isFinite(window) ? window : undefined;
}

function isAggregate({ fields }: Select): boolean {
  return LEVELS.test(fields) || AMOUNTS.test(fields);
}

/**
 * The seconds of each bucket. A sum over a minute must stay one over a minute, or its unit would change. A subquery
 * keeps its window too, since a shorter one would miss those of its series that report seldom.
 */
function stepOf(levels: Select[], asked: number): number {
  const [outer] = levels.filter(isAggregate);
  if (!outer) return asked;
  if (outer.bucket) return outer.bucket;
  const window = windowOf(levels);
  if (levels.length === 1 && !AMOUNTS.test(outer.fields)) return asked;
  if (window === undefined && levels.length === 1)
    throw new Error('it adds up all time; say over how long, as with WHERE time > now() - 1m');
  return window ?? Math.max(asked, ...levels.map(({ bucket = 0 }) => bucket));
}

function write(select: Select, step: number, from: number, to: number): string {
  const since = `time >= ${Math.round(from * 1000)}ms`;
  const source = typeof select.from === 'string' ? select.from : `(${write(select.from, step, from, to)})`;
  const own = select.where ? `(${select.where.replace(SINCE_NOW, since)}) AND ` : '';
  const bucket = isAggregate(select) ? [`time(${Math.round((select.bucket ?? step) * 1000)}ms)`] : [];
  const groups = [...bucket, ...select.tags].join(',');
  // Any other fill would make a gap look like a load, as count() does with 0.
  const grouping = `${groups && ` GROUP BY ${groups}`}${bucket.length > 0 ? ' fill(none)' : ''}`;
  return `${select.fields} FROM ${source} WHERE ${own}${since} AND time < ${Math.round(to * 1000)}ms${grouping}`;
}

/** Throws where the query cannot be made one over a range. */
export function rangeQuery(query: string, asked: number): { step: number; over(from: number, to: number): string } {
  const select = parse(query.replace(COMMENTS, (_, literal = ' ') => literal).replace(/;\s*$/, ''));
  const step = stepOf(levelsOf(select), asked);
  if (/\bnow\s*\(/i.test(write(select, step, 0, 0).replace(LITERALS, '')))
    throw new Error('it uses now() otherwise than as in time > now() - 1m');
  return { step, over: (from, to) => write(select, step, from, to) };
}
