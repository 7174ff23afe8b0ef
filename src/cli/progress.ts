import type { Command } from 'commander';
import type { EventResource, ExecutionResource } from '../api/resources.js';
import type { Client } from '../client/client.js';
import { ExecutionError } from '../client/errors.js';
import type { WaitOptions } from '../client/options.js';
import { printable, wantsJson } from './output.js';

function formatEvent({ timestamp, message, type, node_instance_id }: EventResource): string {
  const prefix = `${timestamp.slice(11, 19)}  `;
  const lines =
    type === 'cloudify_log' ? message.split('\n').map((line) => `${node_instance_id} | ${line}`) : [message];
  return lines.map((line) => prefix + line).join('\n');
}

/** Shows events on standard error as they come. */
export function progressOf(command: Command): WaitOptions {
  return wantsJson(command) ? {} : { onEvent: (event) => console.error(printable(formatEvent(event))) };
}

/** Follows each in turn, unless `--no-wait` was given. Throws, once all have ended, where one did not succeed. */
export async function awaitExecutions(
  command: Command,
  client: Client,
  executions: ExecutionResource[],
): Promise<ExecutionResource[]> {
  if (command.opts().wait === false) return executions;
  const ended: ExecutionResource[] = [];
  let failure: ExecutionError | undefined;
  for (const { id, status } of executions) {
    if (status === 'queued' && !wantsJson(command)) console.error('waiting behind a running execution');
    try {
      ended.push(await client.waitForExecution(id, progressOf(command)));
    } catch (error) {
      if (!(error instanceof ExecutionError)) {
        if (!wantsJson(command))
          console.error(`execution ${id} can no longer be followed from here, and is not cancelled`);
        throw error;
      }
      failure ??= error;
    }
  }
  if (failure) throw failure;
  return ended;
}
