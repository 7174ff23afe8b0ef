import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from '../../model/driver-parts.js';
import type { Properties } from '../../model/records.js';
import { asText } from '../../util/json.js';
import { quote } from '../../util/text.js';
import type { DriverContext } from '../definition.js';
import {
  FatalDriverError,
  type InstanceCode,
  Interrupted,
  type OperationContext,
  type OperationName,
} from '../driver.js';
import { commandEnvironment, type Host, launch, workingFolder } from '../launch.js';
import { readTail, runFolder, sizeOf } from '../log-files.js';
import { isAlive, type ProcessIdentity, terminate, waitForExit } from '../process-identity.js';
import { OPERATIONS, type ScriptDriverSpec } from './definition.js';

const MOST_OUTPUT_BYTES = 16 * 1024;
const MOST_PROPERTY_BYTES = 64 * 1024;
const STOP_GRACE_SECONDS = 5;
/** The shell's "cannot be run" and "not found". */
const FATAL_STATUSES = ['126', '127'];

function readProperties(file: string): Properties {
  if (sizeOf(file) > MOST_PROPERTY_BYTES)
    throw new FatalDriverError(`$TIDEMARK_OUTPUT holds more than ${MOST_PROPERTY_BYTES} bytes`);
  const lines = readTail(file, MOST_PROPERTY_BYTES).split(/\r?\n/).filter(Boolean);
  return Object.fromEntries(
    lines.map((line) => {
      const [, key, value] = /^([A-Za-z]\w*)=([^\0]*)$/.exec(line) ?? [];
      if (key === undefined)
        throw new FatalDriverError(`$TIDEMARK_OUTPUT holds ${quote(line)}, which is not name=value`);
      return [key, value as string];
    }),
  );
}

/** The ellipsis tells masking that a secret may have been cut there. */
function lastLineOf(output: string): string {
  const line = output.slice(output.lastIndexOf('\n') + 1);
  return line.length > 300 ? `…${line.slice(-300)}` : line;
}

/** One attempt at one command. After a crash it finds its process, or its result, and does not run twice. */
async function runOnce(
  name: OperationName,
  command: Command,
  spec: ScriptDriverSpec,
  host: Host,
  context: OperationContext,
): Promise<void> {
  const { instance, signal, executionId = '' } = context;
  const folder = join(runFolder(host.dataDir, executionId), `${instance.instance}.${name}.${context.attempt}`);
  const file = (part: 'process' | 'process.new' | 'status' | 'log' | 'output'): string => join(folder, part);
  const recorded = readTail(file('process'), 1000);
  let running = recorded ? (JSON.parse(recorded) as ProcessIdentity) : undefined;

  if (!running || !(isAlive(running) || sizeOf(file('status')) > 0)) {
    signal.throwIfAborted();
    mkdirSync(folder, { recursive: true });
    const properties = Object.entries(instance.properties).map(([key, value]) => [
      `TIDEMARK_PROP_${key.toUpperCase()}`,
      asText(value),
    ]);
    running = await launch({
      command,
      cwd: workingFolder(spec.cwd, context),
      env: {
        ...(await commandEnvironment(context, host, spec.env)),
        ...Object.fromEntries(properties),
        TIDEMARK_OPERATION: name,
        TIDEMARK_EXECUTION_ID: executionId,
        TIDEMARK_IDEMPOTENCY_KEY: `${executionId}-${instance.ordinal}-${instance.node}-${name}`,
        TIDEMARK_OUTPUT: file('output'),
      },
      logFile: file('log'),
      statusFile: file('status'),
      record: async (identity) => {
        writeFileSync(file('process.new'), JSON.stringify(identity));
        renameSync(file('process.new'), file('process'));
      },
    });
  }

  try {
    await waitForExit(running, Number.POSITIVE_INFINITY, signal);
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    await terminate(running, STOP_GRACE_SECONDS);
  }
  const output = readTail(file('log'), MOST_OUTPUT_BYTES).trimEnd();
  if (output) await context.output(output);
  // Kept after a failure too: `delete` needs the id of whatever was half made.
  if (sizeOf(file('output')) > 0) await context.remember(readProperties(file('output')));

  const status = readTail(file('status'), 16).trim();
  if (status === '0') return;
  signal.throwIfAborted();
  const ending = status === '' ? 'was killed' : `exited with status ${status}`;
  const message = `the command ${ending}${output && `: ${lastLineOf(output)}`}`;
  throw FATAL_STATUSES.includes(status) ? new FatalDriverError(message) : new Error(message);
}

export function scriptDriver(spec: ScriptDriverSpec, { host }: DriverContext): InstanceCode {
  const operations: InstanceCode['operations'] = {};
  for (const name of OPERATIONS) {
    const command = spec[name];
    if (command !== undefined) operations[name] = (context) => runOnce(name, command, spec, host, context);
  }
  return { operations };
}
