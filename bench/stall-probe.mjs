// Loaded into the server with --import. It finds the longest turn of the event loop, in CPU time of the main thread.
import { openSync, readSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const EVERY_MS = 5;

if (isMainThread) {
  const file = openSync('/proc/thread-self/schedstat');
  const buffer = Buffer.alloc(64);
  const threadMs = () => Number.parseInt(buffer.toString('latin1', 0, readSync(file, buffer, 0, 64, 0)), 10) / 1e6;
  let last = threadMs();
  let longest = 0;
  const look = () => {
    const now = threadMs();
    longest = Math.max(longest, now - last);
    last = now;
  };
  setInterval(look, EVERY_MS).unref();
  process.on('message', () => {
    look();
    const { user, system } = process.cpuUsage();
    process.send({ longest, cpu: (user + system) / 1000 });
    longest = 0;
  });
  process.channel.unref();
}
