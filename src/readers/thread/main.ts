// The reader thread's entry point.
import { parentPort } from 'node:worker_threads';
import { type JobInput, type JobName, runJob } from './jobs.js';

/** Cloning drops an error's class and its own fields, such as `code` and `problems`, so they travel beside it. */
export type Answer = { result: unknown } | { error: unknown; fields: object };

parentPort?.on('message', async ({ name, input }: { name: JobName; input: JobInput<JobName> }) => {
  const answer: Answer = await runJob(name, input).then(
    (result) => ({ result }),
    (error) => ({ error, fields: { ...error } }),
  );
  parentPort?.postMessage(answer);
});
