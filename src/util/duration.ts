const UNIT_SECONDS = { w: 604_800, d: 86_400, h: 3600, m: 60, s: 1 } as const;
const PLAIN_NUMBER = /^\d+(?:\.\d+)?$/;
const PART = /(\d+(?:\.\d+)?)\s*(ms|[wdhms])\s*/y;
/** Ten years. Adding more to a time soon leaves the range of a date. */
const LONGEST = 3650 * 86_400;

export const DURATION_FORMS = 'a duration: seconds as a number, or text such as 500ms, 20s, 5m, 1h30m or 2d';

function sumParts(text: string): number | undefined {
  let seconds = 0;
  PART.lastIndex = 0;
  do {
    const match = PART.exec(text);
    if (!match) return undefined;
    const amount = Number(match[1]);
    seconds += match[2] === 'ms' ? amount / 1000 : amount * UNIT_SECONDS[match[2] as keyof typeof UNIT_SECONDS];
  } while (PART.lastIndex < text.length);
  return seconds;
}

/** Seconds, or undefined where the input is not a duration. */
export function parseDuration(input: number | string): number | undefined {
  const text = String(input).trim();
  const seconds = typeof input === 'number' || PLAIN_NUMBER.test(text) ? Number(text) : sumParts(text);
  return seconds !== undefined && seconds >= 0 && seconds <= LONGEST ? seconds : undefined;
}

/** The two largest units, such as `1h30m`. */
export function formatDuration(seconds: number): string {
  if (seconds > 0 && seconds < 1) return `${Math.round(seconds * 1000)}ms`;
  let left = Math.max(0, Math.round(seconds));
  const parts: string[] = [];
  for (const unit of ['d', 'h', 'm', 's'] as const) {
    const amount = Math.floor(left / UNIT_SECONDS[unit]);
    left -= amount * UNIT_SECONDS[unit];
    if (amount > 0) parts.push(`${amount}${unit}`);
  }
  return parts.slice(0, 2).join('') || '0s';
}

/** Exact, where formatDuration rounds. */
export function durationText(seconds: number): string {
  const short = formatDuration(seconds);
  return parseDuration(short) === seconds ? short : `${seconds}s`;
}
