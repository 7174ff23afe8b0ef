import { formatDuration } from '../util/duration.js';
import type { Problem } from '../util/errors.js';

const plain = new Intl.NumberFormat('en', { maximumSignificantDigits: 4 });
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 4 });
const clock = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });
const day = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });
const zone = new Intl.DateTimeFormat('en', { timeZoneName: 'short' });
// biome-ignore lint/suspicious/noControlCharactersInRegex: colours begin with one
const COLOUR = /\x1b\[[\d;]{0,32}m/g;

export function figure(value: number | null | undefined): string {
  if (value === null || value === undefined) return 'no data';
  return (Math.abs(value) >= 10_000 ? compact : plain).format(value);
}

export function whole(count: number): string {
  return count.toLocaleString('en');
}

export function secondsOf(time: string): number {
  return Date.parse(time) / 1000;
}

export function dayOf(seconds: number): string {
  return day.format(seconds * 1000);
}

export function clockOf(seconds: number): string {
  return clock.format(seconds * 1000);
}

/** In the browser's zone, with the day unless it is today. */
export function momentOf(seconds: number): string {
  const [then, now] = [new Date(seconds * 1000), new Date()];
  if (then.toDateString() === now.toDateString()) return clockOf(seconds);
  const year = then.getFullYear() === now.getFullYear() ? '' : ` ${then.getFullYear()}`;
  return `${dayOf(seconds)}${year}, ${clockOf(seconds)}`;
}

/** The browser's zone at that time, such as UTC or GMT+1. */
export function zoneOf(seconds: number): string {
  return zone.formatToParts(seconds * 1000).find(({ type }) => type === 'timeZoneName')?.value ?? '';
}

/** Its largest unit alone. */
export function ago(time: string): string {
  return `${/^\d+\D+/.exec(formatDuration(Math.max(1, Date.now() / 1000 - secondsOf(time))))} ago`;
}

/** Drops colours, which masking sees through, and spells other control characters out. Dropping those could join the halves of a secret that was not masked for being in two. */
export function visible(text: string): string {
  return text
    .replace(COLOUR, '')
    .replaceAll('\r\n', '\n')
    .replace(/[^\P{Cc}\n\t]/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function fieldOf(key: string): string {
  const [last = '', list] = key.split('.').reverse();
  return list && /^\d+$/.test(last) ? `Item ${Number(last) + 1} of "${list}"` : `"${last}"`;
}

/**
 * A problem that names its field: `"target" is required`. A missing key is marked at the line of its parent, where the
 * message alone would seem to be about that.
 */
export function plainProblem({ key, message }: Problem, field = key && fieldOf(key)): string {
  if (!field || message.startsWith('unknown key')) return message;
  return `${field}${/^(?:is|must|has|needs|cannot|may)\b/.test(message) ? '' : ':'} ${message}`;
}

/** The server's messages begin in lower case, to follow "error:" on a command line. */
export function sentence(message: string): string {
  return `${message.replace(/^(?:the|there|this|a|group|someone|history|too|maintenance|node|without)\b/, (word) => word.charAt(0).toUpperCase() + word.slice(1))}${/[.?]$/.test(message) ? '' : '.'}`;
}
