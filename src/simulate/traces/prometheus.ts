import * as z from 'zod';
import { jsonFault, lineAndColumn } from '../../util/json-fault.js';
import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { chooseMetrics, loadOf, type Reading } from './curves.js';
import { isMissing } from './numbers.js';
import { refuse, type Source } from './source.js';

const value = z
  .union([z.string(), z.number(), z.null()])
  .transform((given) => String(given).trim())
  .refine((text) => parseDecimal(text) !== undefined || isMissing(text), 'is not a number')
  .transform((text) => parseDecimal(text) ?? Number.NaN);
const matrix = z.array(
  z.object({
    metric: z.object({ __name__: z.string().nullish() }).nullish(),
    values: z.array(z.tuple([z.coerce.number().min(0).max(1e10), value])),
  }),
);

interface Answer {
  error?: unknown;
  data?: Answer;
  resultType?: unknown;
  result?: unknown;
}

/** The answer of /api/v1/query_range, or its `data` or `result` alone. */
export function readPrometheus(text: string, source: Source): Reading {
  let answer: Answer;
  try {
    answer = JSON.parse(text);
  } catch {
    const { offset, cause } = jsonFault(text);
    const { line, column } = lineAndColumn(text, offset);
    refuse(source, `this is not valid JSON at column ${column}: ${cause}`, line);
  }
  if (answer.error) refuse(source, `it holds an error from Prometheus: ${quote(String(answer.error))}`);
  const { resultType = 'matrix', result = answer } = answer.data ?? answer;
  if (resultType !== 'matrix')
    refuse(source, `its result is a ${quote(String(resultType))}; a trace needs a range query, /api/v1/query_range`);
  const { data, error } = matrix.safeParse(result);
  if (!data) {
    const [{ path, message }] = error.issues as [z.core.$ZodIssue];
    refuse(source, `this is not the answer to a Prometheus range query: ${['result', ...path].join('.')}: ${message}`);
  }
  if (data.length === 0) refuse(source, 'the query matched no series');
  const nameOf = ({ metric }: (typeof data)[number]): string => metric?.__name__ ?? 'result';
  const chosen = chooseMetrics(data.map(nameOf), source);
  const series = data
    .filter((each) => chosen.includes(nameOf(each)))
    .map(({ values }) => ({ times: values.map(([time]) => time), values: values.map(([, amount]) => amount) }));
  return loadOf(series, chosen.map(quote).join(' + '), source);
}
