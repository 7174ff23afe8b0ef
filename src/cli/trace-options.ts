import { type Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { MEANING_FORMS, type Meanings, parseMeaning } from '../simulate/metrics/mapping.js';
import { DEFAULT_TICK, type TraceOptions } from '../simulate/traces/source.js';
import { DURATION_FORMS, formatDuration, parseDuration } from '../util/duration.js';
import { parseDecimal, parseTime } from '../util/time.js';
import { printable } from './output.js';
import { durationArgument, repeated } from './usage.js';

const DEFAULT_BOOT = 180;
/** In 2286. A greater number is in milliseconds. */
const LATEST_TIME = 1e10;

export interface WorkloadOptions extends TraceOptions {
  node?: string;
  capacity?: number;
  metric?: Meanings;
  /** With this, the load waits in a queue. */
  jobTime?: number;
  concurrency?: number;
  boot: number;
  tick: number;
  since?: number;
  deployment?: string;
  until?: number;
  step?: number;
  query?: string;
  secrets?: string;
  saveTrace?: string;
}

/** Ends as a missing option does, though only the document shows that this one is needed. */
export function wrongUsage(message: string): never {
  console.error(printable(`error: ${message}`));
  throw new CommanderError(2, 'commander.missingMandatoryOptionValue', message);
}

function capacityArgument(text: string): number {
  const capacity = parseDecimal(text) ?? 0;
  if (capacity <= 0) throw new InvalidArgumentError('It must be a number above 0.');
  return capacity;
}

function metricArgument(text: string, earlier: Meanings = new Map()): Meanings {
  const [, name, kind = ''] = /^(.+)=([^=]*)$/.exec(text) ?? [];
  const meaning = parseMeaning(kind);
  if (!name || !meaning) throw new InvalidArgumentError(`It must be NAME=KIND, where KIND is ${MEANING_FORMS}.`);
  return new Map([...earlier, [name, meaning]]);
}

function timeArgument(text: string): number {
  const time = parseTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00:00Z` : text);
  if (time === undefined || time < 0 || time > LATEST_TIME)
    throw new InvalidArgumentError('It must be a time such as 2026-01-05T08:00:00Z, a date, or epoch seconds.');
  return time;
}

function stepArgument(text: string): number {
  const seconds = durationArgument(text);
  if (!Number.isInteger(seconds)) throw new InvalidArgumentError('It must be whole seconds.');
  return seconds;
}

export function durationOrZeroArgument(text: string): number {
  const seconds = parseDuration(text);
  if (seconds === undefined) throw new InvalidArgumentError(`It must be ${DURATION_FORMS}.`);
  return seconds;
}

export function withTraceOptions(command: Command): Command {
  const timed = (flags: string, text: string, parse: (text: string) => number, seconds: number): Option =>
    new Option(flags, text).argParser(parse).default(seconds, formatDuration(seconds));
  return command
    .option('--node <node>', 'the node (default: the only one with scaling policies)')
    .option('--capacity <load>', "the load that one instance serves (default: an adaptive policy's)", capacityArgument)
    .option('--metric <name=kind>', `what a metric is: ${MEANING_FORMS}; may be repeated`, metricArgument)
    .addOption(
      timed('--boot <duration>', 'from ordering an instance until it serves', durationOrZeroArgument, DEFAULT_BOOT),
    )
    .addOption(timed('--tick <duration>', 'the time between decisions', durationArgument, DEFAULT_TICK))
    .option('--column <name>', "the load's column or metric; if repeated, they are summed", repeated)
    .option('--time-column <name>', "the time's column; columns also go by number, from 1")
    .option('--requests', 'each row is one request')
    .option('--counter', 'the values are a counter, and the load is its increase a second')
    .addOption(new Option('--date-order <order>', 'how to read 01/02/2024').choices(['dmy', 'mdy']))
    .addOption(new Option('--decimal <mark>', 'how to read 1.234 and 1,234').choices(['point', 'comma']))
    .option('--timezone <zone>', 'the zone of times that state none (default: UTC)')
    .option('--since <duration>', 'for a query or history:METRIC, how far back (default: 14d)', durationArgument)
    .option('--until <time>', 'for a query, the end of the range (default: now)', timeArgument)
    .option('--step <duration>', 'for a query, the time between points (default: the tick)', stepArgument)
    .option('--query <text>', "ask this of the query's server, in place of its own text")
    .option('--secrets <file>', 'a YAML file of the secrets that the query reads')
    .option('--save-trace <file>', 'write the load as CSV, for later runs')
    .option('--deployment <name>', "for history:METRIC, whose history (default: the document's)");
}
