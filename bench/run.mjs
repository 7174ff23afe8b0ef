// `npm run bench`, or `npm run bench -- influx` for one part. docs/performance.md has the method.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism, cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { forEachLimited } from '../dist/util/concurrency.js';
import { PARTS } from './parts.mjs';
import { sized, TINY } from './support.mjs';

const ONE_PART = fileURLToPath(new URL('one-part.mjs', import.meta.url));

/** In a process of its own, so that neither its crash nor its garbage reaches the next part. */
async function passes(part) {
  const child = spawn(process.execPath, [ONE_PART, ...part.split(':')], { stdio: 'inherit' });
  const [status] = await once(child, 'exit');
  return status === 0;
}

// The soak takes half an hour, so at its full size it runs only when it is named.
const usual = Object.keys(PARTS).filter((name) => TINY || name !== 'soak');
const asked = process.argv.length > 2 ? process.argv.slice(2) : usual;
const unknown = asked.map((part) => part.split(':')[0]).find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined) {
  console.error(`there is no benchmark "${unknown}"; there are ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0].model}`);
if (TINY) console.log('The sizes are tiny, so the figures mean nothing.');
const failed = [];
// Tiny parts run side by side, and the last ones are the longest.
await forEachLimited(sized(asked, asked.toReversed()), sized(1, availableParallelism() + 1), async (part) => {
  if (!(await passes(part))) failed.push(part);
});
if (failed.length > 0) {
  console.error(`failed: ${failed.join(', ')}`);
  process.exitCode = 1;
}
