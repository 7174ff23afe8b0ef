// A BullMQ worker that loses no job when it is scaled in. docs/guides/queue-workers.md runs it.
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'bullmq';

const connection = { url: process.env.REDIS_URL ?? 'redis://127.0.0.1:6379' };

/** Your work goes here. */
async function work(job) {
  await sleep(1000 * job.data.seconds);
  console.log(`finished job ${job.id}`);
}

const worker = new Worker('mail', work, { connection });
worker.on('error', (error) => console.error(error.message));

// close() takes no more jobs, and waits for the present one. A restart of Tidemark may send the signal again.
process.on('SIGTERM', () => worker.close().then(() => process.exit()));
