import { formatDuration } from '../../util/duration.js';
import { formatTime, plural } from '../../util/text.js';
import { isAccessLog, readAccessLog } from './access-log.js';
import { readCsv } from './csv.js';
import { gapsOf, loadOf, medianOf, type Points, type Reading } from './curves.js';
import { readPrometheus } from './prometheus.js';
import { columnsAsked, note, refuse, type Source, type TraceOptions } from './source.js';

/** Load over time. Each value holds until the next. */
export interface Trace {
  /** Epoch seconds, ascending. */
  times: Float64Array;
  values: Float64Array;
  warnings: string[];
  /** What was taken as the load, for the user to check. */
  taken?: string;
}

function toTrace({ times, values, taken }: Reading, source: Source): Trace {
  const gaps = gapsOf(times);
  const longest = Math.max(3600, 20 * medianOf(gaps));
  const holes = [...gaps.keys()].filter((index) => (gaps[index] as number) > longest && values[index] !== 0);
  const [hole] = holes;
  if (hole !== undefined) {
    const where = `${formatDuration(gaps[hole] as number)} after ${formatTime(times[hole] as number)}`;
    note(source, `the load is held across ${plural(holes.length, 'long gap')}, the first for ${where}`);
  }
  return { times: Float64Array.from(times), values: Float64Array.from(values), warnings: source.warnings, taken };
}

/**
 * Reads CSV, the answer to a Prometheus range query, or an access log. `file` is only a label.
 * Throws an InvalidInputError where the text is wrong or can be read in two ways.
 */
export function readTrace(text: string, file = 'trace', options: TraceOptions = {}): Trace {
  const source: Source = { file, options, warnings: [] };
  const body = text.replace(/^\ufeff+/, '');
  const isJson = /^\s*(?:\{|\[\s*[{\]])/.test(body);
  if (options.requests && (isJson || options.counter || columnsAsked(source).length > 0))
    refuse(source, '--requests counts the rows of a log, so it does not go with JSON, --column or --counter');
  if (isJson) return toTrace(readPrometheus(body, source), source);
  return toTrace(isAccessLog(body) ? readAccessLog(body, source) : readCsv(body, source), source);
}

/** The sum of series that are already at hand, such as a metric's history for each instance. */
export function traceOf(series: Points[], name: string, file: string, options: TraceOptions): Trace {
  const source: Source = { file, options, warnings: [] };
  return toTrace(loadOf(series, name, source), source);
}
