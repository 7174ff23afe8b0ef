import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { endOf } from '../model/incidents.js';
import type { Properties } from '../model/records.js';
import { formatDuration } from '../util/duration.js';
import { asText } from '../util/json.js';
import { FatalDriverError, Interrupted } from './driver.js';
import { type Invocation, launch, withoutTokens } from './launch.js';
import { readTail, sizeOf } from './log-files.js';
import { type Moment, secondsSince, thisMoment } from './moment.js';
import { isAlive, type ProcessIdentity, terminate, waitForExit } from './process-identity.js';

const MOST_OUTPUT_BYTES = 16 * 1024;
const STOP_GRACE_SECONDS = 5;
/** The shell's "cannot be run" and "not found". */
const FATAL_STATUSES = ['126', '127'];

export function propertyVariables(properties: Properties): Record<string, string> {
  return Object.fromEntries(
    Object.entries(properties).map(([key, value]) => [`TIDEMARK_PROP_${key.toUpperCase()}`, asText(value)]),
  );
}

function failureOf(status: string, ending: string, output: string): Error {
  const lastLine = endOf(output.slice(output.lastIndexOf('\n') + 1), 300);
  const message = `the command ${ending}${output && `: ${lastLine}`}`;
  return FATAL_STATUSES.includes(status) ? new FatalDriverError(message) : new Error(message);
}

/**
 * Runs a command to its end. Called again with the same folder after a crash, it finds the process or its result, and
 * does not run it twice. A signal that aborts ends the command, unless the reason is Interrupted.
 * @param seconds Its time limit, which counts from its start.
 */
export async function runOnce(
  folder: string,
  prepare: () => Promise<Invocation>,
  signal: AbortSignal,
  seconds = Number.POSITIVE_INFINITY,
): Promise<{ output: string; failure?: Error }> {
  const file = (part: 'process' | 'process.new' | 'status' | 'log'): string => join(folder, part);
  const recorded = readTail(file('process'), 1000);
  let running = recorded ? (JSON.parse(recorded) as ProcessIdentity & { since?: Moment }) : undefined;

  if (!running || !(isAlive(running) || sizeOf(file('status')) > 0)) {
    signal.throwIfAborted();
    const invocation = await prepare();
    mkdirSync(folder, { recursive: true });
    running = await launch({
      ...invocation,
      logFile: file('log'),
      statusFile: file('status'),
      record: async (identity) => {
        writeFileSync(file('process.new'), JSON.stringify({ ...identity, since: thisMoment() }));
        renameSync(file('process.new'), file('process'));
      },
    });
  }

  try {
    await waitForExit(running, seconds - (running.since ? secondsSince(running.since) : 0), signal);
  } catch (error) {
    if (error instanceof Interrupted) throw error;
  }
  const cutShort = isAlive(running);
  if (cutShort) await terminate(running, STOP_GRACE_SECONDS);
  const output = withoutTokens(readTail(file('log'), MOST_OUTPUT_BYTES)).trimEnd();
  const status = readTail(file('status'), 16).trim();
  if (status === '0') return { output };
  const killed = cutShort && !signal.aborted ? `did not end within ${formatDuration(seconds)}` : 'was killed';
  return { output, failure: failureOf(status, status === '' ? killed : `exited with status ${status}`, output) };
}
