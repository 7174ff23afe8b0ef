import { formatDuration } from '../util/duration.js';

const plain = new Intl.NumberFormat('en', { maximumSignificantDigits: 4 });
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 4 });
const clock = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });
const day = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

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
  return dayOf(seconds) === dayOf(Date.now() / 1000) ? clockOf(seconds) : `${dayOf(seconds)}, ${clockOf(seconds)}`;
}

/** Its largest unit alone. */
export function ago(time: string): string {
  return `${/^\d+\D+/.exec(formatDuration(Math.max(1, Date.now() / 1000 - secondsOf(time))))} ago`;
}

/** The server's messages begin in lower case, to follow "error:" on a command line. */
export function sentence(message: string): string {
  return `${message.replace(/^(?:the|there|this|a|history|too|maintenance|node|without)\b/, (word) => word.charAt(0).toUpperCase() + word.slice(1))}${/[.?]$/.test(message) ? '' : '.'}`;
}
