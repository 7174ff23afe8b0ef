import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MAIN, percentile, sized } from './support.mjs';

const RUNS = sized(3, 1);
const DAYS = sized(14, 0.125);
const POLICIES = {
  'threshold on cpu': { type: 'threshold', metric: 'cpu', window: '1m', high: { above: 70 }, low: { below: 40 } },
  'target on requests': { type: 'target', metric: 'requests', time_statistic: 'throughput', target: 70 },
  'adaptive on load': { type: 'adaptive', metric: 'load', capacity: 100, max_unserved: '0.1%' },
};

/** At 15 s: a daily wave with noise, whose mean fills 20 instances. */
export function syntheticTrace(days) {
  let seed = 1;
  const rows = Array.from({ length: days * 5760 }, (_, index) => {
    seed = (seed * 48_271) % 2_147_483_647;
    const load = (2000 + 1200 * Math.sin((2 * Math.PI * index) / 5760)) * (0.85 + (0.3 * seed) / 2_147_483_647);
    return `${1_700_000_000 + 15 * index},${load.toFixed(1)}`;
  });
  return `time,load\n${rows.join('\n')}\n`;
}

/** Through the built command: start-up, reading the trace, the policy, the baselines and the HPA's sweep. */
export async function backtest() {
  const folder = mkdtempSync(join(tmpdir(), 'tidemark-bench-'));
  const [document, trace] = [join(folder, 'shop.json'), join(folder, 'load.csv')];
  try {
    writeFileSync(trace, syntheticTrace(DAYS));
    return Object.entries(POLICIES).map(([name, policy]) => {
      const nodes = { web: { instances: { initial: 20, min: 1, max: 200 }, driver: { type: 'none' } } };
      const groups = { scaling: { members: ['web'], policies: { policy } } };
      writeFileSync(document, JSON.stringify({ deployment: 'shop', nodes, groups }));
      const times = Array.from({ length: RUNS }, () => {
        const began = performance.now();
        const args = [MAIN, 'backtest', document, trace, '--capacity', '100', '--json'];
        const { policy: scores } = JSON.parse(execFileSync(process.execPath, args, { stdio: 'pipe' }));
        if (scores.actions === 0 || scores.unserved > 0.05) throw new Error(`${name} did not follow the load`);
        return (performance.now() - began) / 1000;
      });
      return `backtest of ${DAYS} days, ${name}: ${percentile(times, 50).toFixed(2)} s`;
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
