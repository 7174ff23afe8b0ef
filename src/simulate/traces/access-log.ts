import { plural } from '../../util/text.js';
import { countRequests, type Reading } from './curves.js';
import { columnsAsked, note, refuse, type Source } from './source.js';
import { readTimes } from './times.js';

const STAMP = /\[(\d\d?\/[A-Za-z]{3}\/\d{4}:[\d:.]{8,18}(?: [+-]\d{4})?)\]/;

export function isAccessLog(text: string): boolean {
  return STAMP.test(text.slice(0, 4096));
}

/** The common and combined formats of Apache and nginx. Only the time of each line matters. */
export function readAccessLog(text: string, source: Source): Reading {
  if (columnsAsked(source).length > 0 || source.options.counter)
    refuse(source, 'this is an access log, whose lines are counted, so --column and --counter do not apply');
  const texts: string[] = [];
  const lines: number[] = [];
  const unread: number[] = [];
  for (const [index, line] of text.split(/\r\n|\r|\n/).entries()) {
    const stamp = STAMP.exec(line)?.[1];
    if (stamp) texts.push(stamp);
    if (line.trim()) (stamp ? lines : unread).push(index + 1);
  }
  if (unread.length > 0) note(source, `left out ${plural(unread.length, 'line')} without a time`, unread[0]);
  return countRequests(readTimes({ texts, lineOf: (index) => lines[index] as number }, ' ', source), source);
}
