// `npm run bench`, or `npm run bench -- influx` for one part. docs/performance.md has the method.
import { cpus } from 'node:os';
import { backtest } from './backtest.mjs';
import { burst } from './burst.mjs';
import { webConsole } from './console.mjs';
import { evaluation } from './evaluation.mjs';
import { graphite, influx } from './ingest.mjs';
import { NotInstalled } from './peers.mjs';
import { polls } from './polls.mjs';
import { reaction } from './reaction.mjs';
import { scale } from './scale.mjs';
import { stalls } from './stalls.mjs';
import { startup } from './startup.mjs';
import { topology } from './topology.mjs';

const parts = {
  influx,
  graphite,
  evaluation,
  scale,
  burst,
  startup,
  reaction,
  topology,
  backtest,
  console: webConsole,
  polls,
  stalls,
};
const asked = process.argv.slice(2);
console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0].model}`);
for (const part of asked.length > 0 ? asked : Object.keys(parts)) {
  const [name, ...only] = part.split(':');
  if (!Object.hasOwn(parts, name))
    throw new Error(`there is no benchmark "${name}"; there are ${Object.keys(parts).join(', ')}`);
  const lines = await parts[name](...only).catch((error) =>
    error instanceof NotInstalled ? [`${name}: skipped, as ${error.message}`] : Promise.reject(error),
  );
  console.log(lines.join('\n'));
}
