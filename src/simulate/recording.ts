import { formatOf, parseAnyFormat } from '../ingest/formats/detect.js';
import { atOnce } from '../ingest/formats/steps.js';
import { Directory, type Match, type Mismatch } from '../ingest/matching/directory.js';
import type { DeploymentSpec } from '../model/deployment-spec.js';
import { instanceName } from '../model/records.js';
import { InvalidInputError, type Problem, refuseFile } from '../util/errors.js';
import { formatTime } from '../util/text.js';
import { type Matched, takeAsServer } from './recorded-intake.js';
import { respellSamples } from './respell-samples.js';
import { YEAR_2200 } from './traces/times.js';

interface RecordedSample extends Pick<Match, 'deployment' | 'node' | 'instance' | 'metric'> {
  time: number;
  value: number;
}

export interface Recording {
  /** In order of time, and of the file where times are equal. */
  samples: RecordedSample[];
  /** The first and last time in the file, matched or not. */
  start: number;
  end: number;
  unmatched: number;
  unmatchedExample: Problem | undefined;
}

const MOST_PROBLEMS = 20;
/** Each second of a replay is evaluated, so one stray time must not make it run for hours. */
const LONGEST_DAYS = 400;
const YEAR_2001 = 1e9;

/** From 2001 to 2199, a time's size tells its unit. What falls between is something else, such as 20240331140500. */
function inSeconds(time: number): number | undefined {
  if (Math.abs(time) < YEAR_2200) return time;
  return [1e3, 1e6, 1e9].map((unit) => time / unit).find((seconds) => seconds >= YEAR_2001 && seconds < YEAR_2200);
}

/** Every instance that could ever exist gets a name; the simulation ignores those absent at the time. */
function directoryOf(spec: DeploymentSpec): Directory {
  const instances = Object.entries(spec.nodes).flatMap(([node, { instances: bounds }]) =>
    Array.from({ length: bounds.max }, (_, index) => ({
      node,
      instance: instanceName(node, index + 1),
      properties: {},
    })),
  );
  const directory = new Directory();
  atOnce(directory.follow(spec, instances));
  return directory;
}

function parse(directory: Directory, text: string, file: string): { recording: Recording; problems: Problem[] } {
  const recording: Recording = {
    samples: [],
    start: Infinity,
    end: -Infinity,
    unmatched: 0,
    unmatchedExample: undefined,
  };
  const problems: Problem[] = [];
  const reject = (message: string, line: number): void => {
    if (problems.length < MOST_PROBLEMS) problems.push({ file, line, message });
  };
  const matched: Matched[] = [];
  const mismatch = (cause: Mismatch, line: number): void => {
    recording.unmatched++;
    recording.unmatchedExample ??= { file, line, message: cause() };
  };
  const steps = parseAnyFormat(Buffer.from(text), {
    reject,
    sample({ name, value, time: given }, line) {
      if (given === undefined) return reject('the sample has no time, which a replay needs', line);
      const time = inSeconds(given);
      if (time === undefined)
        return reject('the time is not in epoch seconds, milliseconds, microseconds or nanoseconds', line);
      recording.start = Math.min(recording.start, time);
      recording.end = Math.max(recording.end, time);
      const match = directory.match(name);
      if (typeof match === 'function') mismatch(match, line);
      else for (const each of [match, ...(match.twins ?? [])]) matched.push({ match: each, time, value, line });
    },
  });
  atOnce(steps);
  for (const { match, time, value } of takeAsServer(matched, mismatch)) {
    const { deployment, node, instance, metric } = match;
    recording.samples.push({ deployment, node, instance, metric, time, value });
  }
  return { recording, problems };
}

/** Empties line protocol's quoted texts, whose lines might be taken for samples to respell. Each line keeps its number. */
function withoutTexts(text: string): string {
  const format = formatOf(Buffer.from(text));
  if (format === 'json' || format.name !== 'influx') return text;
  return text.replace(/="[^"\\]*(?:\\.[^"\\]*)*"(?=[\s,]|$)/gs, (field) => `="${field.replace(/[^\r\n]/g, '')}"`);
}

/** Reads JSON, line protocol or Graphite text. A bad line is an error: skipping it would change the result. */
export function readRecording(spec: DeploymentSpec, text: string, file = 'samples'): Recording {
  const directory = directoryOf(spec);
  let parsed = parse(directory, text, file);
  if (parsed.problems.length > 0) parsed = parse(directory, respellSamples(withoutTexts(text), file), file);
  const { recording, problems } = parsed;
  const { samples, start, end, unmatchedExample } = recording;
  if (problems.length > 0) throw new InvalidInputError(problems);
  if (samples.length === 0) {
    const example = unmatchedExample && {
      ...unmatchedExample,
      message: `no sample matches the document: ${unmatchedExample.message}`,
    };
    throw new InvalidInputError([example ?? { file, message: 'it holds no samples' }]);
  }
  if (end - start > LONGEST_DAYS * 86_400) {
    const message = `its times run from ${formatTime(start)} to ${formatTime(end)}, past the limit of ${LONGEST_DAYS} days`;
    refuseFile(file, message);
  }
  return recording;
}
