// The reader thread's entry point.
import { parentPort } from 'node:worker_threads';
import { BLUEPRINT_JOBS } from '../../cloudify/library/jobs.js';
import { loadInheritedPlugins } from '../../plugins/load.js';
import { JOBS } from './jobs.js';
import type { Answer } from './thread.js';

const ALL_JOBS = { ...JOBS, ...BLUEPRINT_JOBS };

await loadInheritedPlugins();

parentPort?.on('message', async ({ name, input }: { name: keyof typeof ALL_JOBS; input: never }) => {
  const answer: Answer = await ALL_JOBS[name](input).then(
    (result) => ({ result }),
    (error) => ({ error, fields: { ...error } }),
  );
  parentPort?.postMessage(answer);
});
