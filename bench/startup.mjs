import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { MAIN, percentile, sized, startTidemark } from './support.mjs';

const RUNS = sized(9, 1);

async function medianSeconds(task) {
  const times = [];
  for (let run = 0; run < RUNS; run++) {
    const began = performance.now();
    const started = await task();
    times.push((performance.now() - began) / 1000);
    await started.stop?.();
  }
  return percentile(times, 50);
}

export async function startup() {
  const example = fileURLToPath(new URL('../policies/tomcat-throughput.yaml', import.meta.url));
  const bare = await medianSeconds(() => execFileSync(process.execPath, ['-e', '']));
  const validate = await medianSeconds(() => execFileSync(process.execPath, [MAIN, 'validate', example]));
  const ready = await medianSeconds(async () => {
    const server = await startTidemark();
    await server.call('GET', '/readyz');
    return server;
  });
  const line = (name, seconds) =>
    `${name}: ${seconds.toFixed(2)} s, ${(seconds / bare).toFixed(1)} times an empty Node process (${bare.toFixed(3)} s)`;
  return [line('validate', validate), line('first start until /readyz answers', ready)];
}
