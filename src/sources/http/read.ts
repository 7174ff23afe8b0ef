import { member } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { getJson, urlOf } from '../json-query.js';
import { badStatus, type QueryPoll, type QueryReading } from '../polling.js';
import { type HttpSpec, stepsOf } from './definition.js';

/** No number is written in more. */
const LONGEST_NUMBER = 400;

/** The address may be one that only Tidemark can reach, so a message gives a value's kind and never the value. */
function kindOf(value: unknown): string {
  if (value === null) return 'null';
  if (typeof value === 'object') return Array.isArray(value) ? 'a list' : 'an object';
  return typeof value === 'string' ? 'text' : `a ${typeof value}`;
}

function numberAt(answer: unknown, path: string): number {
  let value = answer;
  for (const step of stepsOf(path) ?? []) {
    const next = typeof step === 'number' && Array.isArray(value) ? value.at(step) : member(value, String(step));
    if (next === undefined)
      throw new Error(`the answer has nothing at ${path}: there is no ${quote(String(step))} in ${kindOf(value)}`);
    value = next;
  }
  // Many services write 64-bit numbers as text.
  const number = typeof value === 'string' && value.length <= LONGEST_NUMBER ? parseDecimal(value) : value;
  if (typeof number === 'number' && Number.isFinite(number)) return number;
  throw new Error(`the answer has ${kindOf(value)} at ${path}, which is not a finite number`);
}

export async function read(spec: HttpSpec, poll: QueryPoll): Promise<QueryReading> {
  const url = urlOf(spec.http);
  const { status, answer } = await getJson(url, spec, poll);
  if (status !== 200) throw badStatus(url.href, status);
  return { values: [numberAt(answer, spec.path ?? '$')] };
}
