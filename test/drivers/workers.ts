import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/basics.js';
import { shop } from '../support/documents.js';

/** Notes each SIGTERM, and after one ends as soon as the file `done` is there. The folder goes when its test ends. */
export const WORKER = `trap 'echo "term $TIDEMARK_INSTANCE" >> calls; asked=1' TERM
echo "up $TIDEMARK_INSTANCE" >> calls
while [ -e calls ] && ! { [ "$asked" ] && [ -e done ]; }; do sleep 0.05; done`;

export const note = (words: string) => `echo "${words}" >> calls`;

/** A node of shell processes, which write what happens to them to one log, as their hooks may. */
export function workers(driver = {}, node = {}, rest = {}) {
  const dir = tempDir();
  const log = join(dir, 'calls');
  return {
    dir,
    document: shop({
      policies: null,
      node: {
        instances: { initial: 1, min: 1, max: 3 },
        retries: 0,
        driver: { type: 'process', cwd: dir, command: ['sh', '-c', WORKER], ...driver },
        ...node,
      },
      ...rest,
    }),
    calls: (instance = '') =>
      (existsSync(log) ? readFileSync(log, 'utf8').split('\n') : []).filter(
        (line) => line !== '' && line.includes(instance),
      ),
  };
}

export async function messages(server, type: string) {
  return (await server.list('events', `event_type=${type}`)).map(({ message }) => message);
}
