import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const ROOT = join(HERE, '..', '..');
const SOURCE = join(ROOT, 'src') + sep;
const AMBIENT = JSON.stringify(join(HERE, 'ambient.ts'));
/** Notifications are not simulated, and looking for them each second would take a third of a world's time. */
const NO_NOTIFIER = 'export class Notifier { async warningsOf() { return []; } stop() {} }';

/** Cuts a file of Tidemark's source off from the machine's time and luck. */
function confine(text, path) {
  return `import { performance, setTimeout, clearTimeout, dateNow as worldNow, random as worldRandom } from ${AMBIENT};${text
    .replace(/import \{(.*)\} from 'node:timers\/promises'/, (_, names) => {
      const ours = names.replace('setImmediate', 'nextTurn').replace('setTimeout', 'delay');
      return `import {${ours}} from ${AMBIENT}`;
    })
    .replaceAll('Date.now()', 'worldNow()')
    .replaceAll('Math.random()', 'worldRandom()')
    .replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path).href))}`;
}

/** @param edits Each is `[text, replacement]`, and its text must be in the bundled source exactly once. */
async function bundle(edits = []) {
  const uses = edits.map(() => 0);
  const load = async ({ path }) => {
    if (!path.startsWith(SOURCE)) return undefined;
    let text = await readFile(path, 'utf8');
    if (text.includes('export class Notifier ')) return { contents: NO_NOTIFIER };
    for (const [index, [before, after]] of edits.entries()) {
      const parts = text.split(before);
      uses[index] += parts.length - 1;
      text = parts.join(after);
    }
    return { contents: confine(text, path), loader: 'ts' };
  };
  const { outputFiles } = await build({
    entryPoints: [join(HERE, 'main.ts')],
    write: false,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    logLevel: 'error',
    plugins: [{ name: 'confine', setup: (builder) => builder.onLoad({ filter: /\.ts$/ }, load) }],
  });
  const stale = uses.findIndex((count) => count !== 1);
  if (stale >= 0)
    throw new Error(`the source has this ${uses[stale]} times, and must have it once: ${edits[stale][0]}`);
  return outputFiles[0].text;
}

/** Throws where an edit no longer fits the source. */
export async function checkEdits(edits) {
  await bundle(edits.map(([text]) => [text, text]));
}

async function work(file, requests, onOutcome) {
  // Most of what a world allocates dies young, and the other cores have worlds of their own.
  const child = fork(file, { execArgv: ['--max-semi-space-size=32', '--single-threaded-gc'], env: {} });
  const exited = once(child, 'exit');
  const answer = (what) =>
    new Promise((resolve, reject) => {
      const fail = () => reject(new Error(`the simulation crashed ${what}`));
      child.once('exit', fail).once('message', (message) => {
        child.off('exit', fail);
        resolve(message);
      });
    });
  try {
    await answer('as it started');
    for (const request of requests) {
      child.send(request);
      if (onOutcome(await answer(`in seed ${request.seed}`)) === false) break;
    }
  } finally {
    if (child.connected) child.disconnect();
    await exited;
  }
}

/**
 * Runs the world of each seed, in `jobs` processes, and returns the outcomes in the order in which they ended.
 * @param show `failures` adds a shrunk timeline to each that fails, and `whole` a full one to each.
 * @param onOutcome Returns false to stop early.
 */
export async function runWorlds(seeds, { jobs = 1, show = 'failures', edits, onOutcome } = {}) {
  const folder = await mkdtemp(join(tmpdir(), 'tidemark-world-'));
  try {
    await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
    const file = join(folder, 'world.mjs');
    await writeFile(file, await bundle(edits));
    // The jobs share one generator, so one that stops ends it for all.
    const requests = (function* () {
      for (const seed of seeds) yield { seed, show };
    })();
    const outcomes = [];
    const keep = (outcome) => outcomes.push(outcome) && onOutcome?.(outcome);
    await Promise.all(Array.from({ length: jobs }, () => work(file, requests, keep)));
    return outcomes;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export const seedsFrom = (first, count) => Array.from({ length: count }, (_, index) => first + index);

/** How often each fault happened, each property was checked and each exemption was granted. */
export function tallyOf(outcomes) {
  const total = {};
  for (const { tally } of outcomes)
    for (const [key, count] of Object.entries(tally)) total[key] = (total[key] ?? 0) + count;
  return total;
}
