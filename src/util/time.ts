const ISO_8601 = /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)([.,]\d+)?)?\s?(?:Z|([+-])(\d\d):?(\d\d)?)?)?$/i;
const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

/** A finite decimal number. Unlike `Number`, it refuses '', '0x10' and 'Infinity'. */
export function parseDecimal(text: string): number | undefined {
  const value = DECIMAL.test(text) ? Number(text) : Number.NaN;
  return Number.isFinite(value) ? value : undefined;
}

/** Keeps rounding from mattering, and whether a deadline is inclusive. */
const DEADLINE_MARGIN = 0.001;

/** Until when nothing changes for someone who looked at `since`, where something may change at `deadline`. */
export function justBefore(deadline: number, since: number): number {
  return deadline > since - DEADLINE_MARGIN ? deadline - DEADLINE_MARGIN : Number.POSITIVE_INFINITY;
}

/** Epoch seconds from epoch seconds or ISO 8601. A time without a zone is UTC, whatever the server's is. */
export function parseTime(input: number | string): number | undefined {
  if (typeof input === 'number') return Number.isFinite(input) ? input : undefined;
  const match = ISO_8601.exec(input);
  if (!match) return parseDecimal(input);
  const part = (index: number): number => Number(match[index] ?? 0);
  const date = new Date(Date.UTC(part(1), part(2) - 1, part(3), part(4), part(5), part(6)));
  // Date rolls 30 February over into March.
  if (date.getUTCMonth() !== part(2) - 1 || part(4) > 23 || part(5) > 59 || part(6) > 60) return undefined;
  const offset = (match[8] === '-' ? -1 : 1) * (part(9) * 3600 + part(10) * 60);
  return date.getTime() / 1000 - offset + Number(`0.${match[7]?.slice(1) ?? 0}`);
}
