import { join } from 'node:path';
import type { Command } from '../../model/driver-parts.js';
import type { Properties } from '../../model/records.js';
import { quote } from '../../util/text.js';
import type { DriverContext } from '../definition.js';
import { FatalDriverError, type InstanceCode, type OperationContext, type OperationName } from '../driver.js';
import { commandEnvironment, type Host, type Invocation, workingFolder } from '../launch.js';
import { readTail, runFolder, sizeOf } from '../log-files.js';
import { propertyVariables, runOnce } from '../run-once.js';
import { OPERATIONS, type ScriptDriverSpec } from './definition.js';

const MOST_PROPERTY_BYTES = 64 * 1024;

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

/** One attempt at one command. */
async function attempt(
  name: OperationName,
  command: Command,
  spec: ScriptDriverSpec,
  host: Host,
  context: OperationContext,
): Promise<void> {
  const { instance, signal, executionId = '' } = context;
  const folder = join(runFolder(host.dataDir, executionId), `${instance.instance}.${name}.${context.attempt}`);
  const outputFile = join(folder, 'output');
  const prepare = async (): Promise<Invocation> => ({
    command,
    cwd: workingFolder(spec.cwd, context),
    env: {
      ...(await commandEnvironment(context, host, spec.env)),
      ...propertyVariables(instance.properties),
      TIDEMARK_OPERATION: name,
      TIDEMARK_EXECUTION_ID: executionId,
      TIDEMARK_IDEMPOTENCY_KEY: `${executionId}-${instance.ordinal}-${instance.node}-${name}`,
      TIDEMARK_OUTPUT: outputFile,
    },
  });
  const { output, failure } = await runOnce(folder, prepare, signal);
  if (output) await context.output(output);
  // Kept after a failure too: `delete` needs the id of whatever was half made.
  if (sizeOf(outputFile) > 0) await context.remember(readProperties(outputFile));
  if (!failure) return;
  signal.throwIfAborted();
  throw failure;
}

export function scriptDriver(spec: ScriptDriverSpec, { host }: DriverContext): InstanceCode {
  const operations: InstanceCode['operations'] = {};
  for (const name of OPERATIONS) {
    const command = spec[name];
    if (command !== undefined) operations[name] = (context) => attempt(name, command, spec, host, context);
  }
  return { operations };
}
