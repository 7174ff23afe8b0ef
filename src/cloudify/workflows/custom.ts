import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { WHOLE } from '../../model/authorship.js';
import type { ModuleRef } from '../../model/blueprint-spec.js';
import type { DeploymentRecord } from '../../model/records.js';
import { workflowsOf } from '../../model/workflows.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { pagesOf } from '../../util/json-pieces.js';
import { mapInTurns } from '../../util/slices.js';
import type { Run } from '../../workflow/run.js';
import { WRITTEN_IN_API } from './built-in.js';
import { METHODS, RecordedCalls } from './context.js';
import { unpackInstances } from './packed-instances.js';

const HEAP_MIB = 512;

/** Runs in the thread. It is text so that it needs no file of its own, built or not. */
const THREAD = `
const { parentPort, workerData: { url, name, methods, facts, parameters } } = require('node:worker_threads');
const waiting = new Map();
let calls = 0;
const unpackInstances = ${unpackInstances};
parentPort.on('message', ({ id, error, value, page }) => {
  const { method, pages, resolve, reject } = waiting.get(id);
  if (page) return void pages.push(page);
  waiting.delete(id);
  if (error !== undefined) return reject(new Error(error));
  const whole = pages.length > 0 ? pages.flat() : value;
  resolve(method === 'instances' ? unpackInstances(whole) : whole);
});
const request = (method) => (...args) => new Promise((resolve, reject) => {
  waiting.set(++calls, { method, pages: [], resolve, reject });
  parentPort.postMessage({ id: calls, method, args });
});
const context = { ...facts, ...Object.fromEntries(methods.map((method) => [method, request(method)])) };
for (const level of ['log', 'info', 'warn', 'error']) console[level] = (...parts) => void context.log(require('node:util').format(...parts));
import(url).then(async (module) => {
  const workflow = module[name] ?? module.default?.[name];
  if (typeof workflow !== 'function') throw new Error('the module exports no function "' + name + '"');
  await workflow(context, parameters);
  parentPort.postMessage({});
}).catch((error) => parentPort.postMessage({ error: String(error?.message ?? error) }));
`;

type Message = { id: number; method: string; args: unknown[] } | { error?: string };

/** A list goes ahead in pages, since a message is copied in one go. */
async function sendAnswer(thread: Worker, id: number, value: unknown): Promise<void> {
  if (!Array.isArray(value)) return thread.postMessage({ id, value });
  await mapInTurns(pagesOf(value), (page) => thread.postMessage({ id, page }));
  thread.postMessage({ id, value: [] });
}

/** In a thread with no environment, so that an endless loop or `process.exit` ends the execution and not the server. */
async function runModule(
  run: Run,
  calls: RecordedCalls,
  folder: string,
  module: ModuleRef,
  parameters: JsonObject,
): Promise<void> {
  const { deployment, id: executionId } = run.execution;
  const thread = new Worker(THREAD, {
    eval: true,
    env: {},
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MIB },
    workerData: {
      url: pathToFileURL(resolve(folder, module.path)).href,
      name: module.export,
      methods: METHODS,
      facts: { deployment, executionId },
      parameters,
    },
  });
  try {
    await new Promise<void>((done, fail) => {
      // The thread gets a second more. A workflow resumed after a cancel must repeat its calls, which stop what was left running.
      const stop = (): void => void setTimeout(fail, 1000, run.signal.reason).unref();
      if (run.signal.aborted) stop();
      run.signal.addEventListener('abort', stop);
      calls.interrupted.catch(fail);
      thread.on('error', fail).on('exit', () => fail(new Error('it ended its own thread')));
      thread.on('message', (message: Message) => {
        if (!('id' in message)) return message.error === undefined ? done() : fail(new Error(message.error));
        calls.call(message.method, message.args).then(
          (value) => sendAnswer(thread, message.id, value),
          (error: unknown) => thread.postMessage({ id: message.id, error: messageOf(error) }),
        );
      });
    });
  } finally {
    await thread.terminate();
  }
}

async function refusalOf({ services, execution: { tenant, deployment }, workflow }: Run): Promise<string | undefined> {
  try {
    await services.secrets.judge.demandCode({ tenant, deployment, part: WHOLE }, `workflow ${workflow}`);
    return undefined;
  } catch (error) {
    if (error instanceof TidemarkError) return error.message;
    throw error;
  }
}

/** Runs a workflow that is written against the workflow API. Returns its failure. */
export async function runCustom(
  run: Run,
  deployment: DeploymentRecord,
  folderOf: (deployment: DeploymentRecord) => Promise<string>,
): Promise<string | undefined> {
  const { implementation } = workflowsOf(deployment.spec)[run.workflow] ?? {};
  const parameters = run.execution.parameters as JsonObject;
  const refusal = implementation?.kind === 'module' ? await refusalOf(run) : undefined;
  if (refusal !== undefined) return refusal;
  const calls = new RecordedCalls(run, deployment);
  const folder = implementation?.kind === 'module' ? await folderOf(deployment) : '';
  let failure: string | undefined;
  try {
    if (implementation?.kind === 'module') await runModule(run, calls, folder, implementation, parameters);
    else if (implementation?.kind === 'built_in')
      await WRITTEN_IN_API[implementation.name]?.(calls.context, parameters as never);
  } catch (error) {
    failure = messageOf(error);
  }
  await calls.settled();
  return failure;
}
