// `node bench/adaptive.mjs TRACE_OR_FOLDER...`, after `npm run build`. docs/backtests.md has the method.
import { readdirSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { table } from '../dist/cli/output.js';
import { backtest, readDocument, readTrace, workloadOf } from '../dist/index.js';
import { readTextFile } from '../dist/readers/decode.js';
import { formatShare } from '../dist/util/text.js';

const DAY = 86_400;
const TICK = 15;
const LEARNING = 2 * DAY;
const INSTANCES = 20;

/** Undefined where the trace is too short, or has no load. */
function measure(file) {
  const trace = readTrace(readTextFile(file, 2 ** 27), file);
  const whole = workloadOf(trace, { tick: TICK, capacity: 1, boot: 180 });
  const load = whole.load.subarray(0, (14 * DAY) / TICK);
  const capacity = load.reduce((sum, value) => sum + value) / load.length / INSTANCES;
  const days = (load.length * TICK - LEARNING) / DAY;
  if (days <= 0 || capacity === 0) return undefined;
  const policies = { adaptive: { type: 'adaptive', metric: 'load', capacity, max_unserved: '0.1%' } };
  const { spec } = readDocument(
    JSON.stringify({
      deployment: 'measure',
      nodes: { web: { instances: { initial: INSTANCES, min: 1, max: 10_000 }, driver: { type: 'none' } } },
      groups: { scaling: { members: ['web'], policies } },
    }),
  );
  return { days, ...backtest(spec, 'web', { ...whole, load, capacity }, { skip: LEARNING }).summary };
}

const files = process.argv.slice(2).flatMap((path) =>
  statSync(path).isDirectory()
    ? readdirSync(path)
        .filter((name) => /\.(csv|json|log)$/.test(name))
        .map((name) => join(path, name))
    : [path],
);
if (files.length === 0) {
  console.error('usage: node bench/adaptive.mjs TRACE_OR_FOLDER...');
  process.exit(2);
}

const ratios = [];
const rows = files.flatMap((file) => {
  const result = measure(file);
  if (!result) {
    console.error(`left out ${file}: it needs some load, and more than two days`);
    return [];
  }
  const { days, policy, hpa_at_same_unserved: hpa } = result;
  ratios.push(hpa.cost_ratio);
  const daily = [policy, hpa].map(({ actions }) => Math.round(actions / days));
  return [[basename(file), hpa.cost_ratio.toFixed(3), formatShare(policy.unserved), ...daily, hpa.basis]];
});
console.log(table(['TRACE', 'COST / HPA', 'UNSERVED', 'ACTIONS A DAY', "HPA'S", "HPA'S COST IS"], rows));
const mean = Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
if (ratios.length > 0) console.log(`geometric mean of ${ratios.length}: ${mean.toFixed(3)}`);
