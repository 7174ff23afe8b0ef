// `npm run bench -- adaptive:TRACE_OR_FOLDER`. docs/adaptive.md has the method.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { table } from '../dist/cli/output.js';
import { readDocument } from '../dist/readers/document.js';
import { hpa } from '../dist/simulate/baselines.js';
import { runPolicies } from '../dist/simulate/closed-loop.js';
import { DEFAULT_BEHAVIOR } from '../dist/simulate/hpa.js';
import { hpaAt } from '../dist/simulate/hpa-curve.js';
import { score } from '../dist/simulate/scores.js';
import { readTrace } from '../dist/simulate/traces/read.js';
import { workloadOf } from '../dist/simulate/workload.js';
import { formatShare } from '../dist/util/text.js';
import { sized } from './support.mjs';

const TICK = 15;
const DAY = 86_400 / TICK;
const MOST_TICKS = sized(14 * DAY, DAY / 2);
const UNSCORED = sized(2 * DAY, DAY / 4);
const MEAN_INSTANCES = 20;
const BUDGET = 0.001;
const BOUNDS = { initial: 30, min: 1, max: 5000 };
const TARGETS = [5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100];
/** The first is the HPA's default. */
const SCALE_DOWN_WINDOWS = [300, 1800, 3600];

/** A daily wave with noise, and one spike of ten minutes. */
function syntheticTrace() {
  let seed = 1;
  const times = Array.from({ length: MOST_TICKS / 4 }, (_, minute) => 60 * minute);
  const values = times.map((time, minute) => {
    seed = (seed * 48_271) % 2_147_483_647;
    const spike = minute >= times.length * 0.6 && minute < times.length * 0.6 + 10 ? 60 : 0;
    return (20 + 10 * Math.sin((2 * Math.PI * time) / 86_400)) * (0.9 + (0.2 * seed) / 2_147_483_647) + spike;
  });
  return { times, values };
}

function traceIn(file) {
  const bytes = readFileSync(file);
  return readTrace((file.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString(), file);
}

function filesIn(path) {
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path).filter((name) => /\.(csv|json|log)(\.gz)?$/.test(name));
  if (names.length === 0) throw new Error(`${path} holds no trace`);
  return names.map((name) => join(path, name));
}

function specFor(capacity) {
  const policies = { adaptive: { type: 'adaptive', metric: 'load', capacity, max_unserved: formatShare(BUDGET) } };
  const document = {
    deployment: 'measure',
    nodes: { web: { instances: BOUNDS, driver: { type: 'none' } } },
    groups: { scaling: { members: ['web'], policies } },
  };
  return readDocument(JSON.stringify(document)).spec;
}

/** The instance-hours of the HPA whose target would have left this share unserved. */
function hpaCost(workload, window, unserved) {
  const behavior = { ...DEFAULT_BEHAVIOR, down: { ...DEFAULT_BEHAVIOR.down, window } };
  const runs = TARGETS.map((target) => {
    // It reads the node's whole load, as the policy does.
    const aims = [{ kind: 'totalPerPod', target, unit: workload.capacity / 100 }];
    return score(workload, hpa(workload, BOUNDS, aims, behavior), UNSCORED);
  });
  return hpaAt(runs, unserved).instance_hours;
}

/** Undefined where the trace is too short, or has no load. */
function measure(name, trace) {
  const whole = workloadOf(trace, { tick: TICK, capacity: 1, boot: 180 });
  const load = whole.load.subarray(0, MOST_TICKS);
  const capacity = Number((load.reduce((sum, value) => sum + value) / load.length / MEAN_INSTANCES).toPrecision(3));
  if (load.length <= UNSCORED || capacity === 0) return undefined;
  const workload = { ...whole, load, capacity };
  const supply = runPolicies(specFor(capacity), 'web', workload);
  const { instance_hours, unserved, actions } = score(workload, supply, UNSCORED);
  if (actions === 0 && load.some((value) => value !== load[0])) throw new Error(`the policy never acted on ${name}`);
  const ratios = SCALE_DOWN_WINDOWS.map((window) => instance_hours / hpaCost(workload, window, unserved));
  const daily = Math.round((actions * DAY) / (load.length - UNSCORED));
  return { name, unserved, daily, usual: ratios[0], best: Math.max(...ratios) };
}

function summaryOf(results) {
  const mean = (key) => Math.exp(results.reduce((sum, each) => sum + Math.log(each[key]), 0) / results.length);
  const worst = results.reduce((a, b) => (b.best > a.best ? b : a));
  const within = results.filter(({ unserved }) => unserved <= 2 * BUDGET).length;
  return [
    `geometric mean: ${mean('usual').toFixed(3)} of the default HPA's cost, ${mean('best').toFixed(3)} of the best HPA's`,
    `worst: ${worst.best.toFixed(2)} of the best HPA's, on ${worst.name}`,
    `within twice the budget: ${within} of ${results.length}`,
  ];
}

export function adaptive(...paths) {
  const leftOut = [];
  const results = (paths.length > 0 ? paths.flatMap(filesIn) : [undefined]).flatMap((file) => {
    const result = file ? measure(basename(file), traceIn(file)) : measure('synthetic', syntheticTrace());
    if (!result) leftOut.push(`left out ${file}: it needs some load, and more than two days`);
    return result ?? [];
  });
  if (results.length === 0) throw new Error(leftOut.join('\n'));
  const rows = results.map(({ name, usual, best, unserved, daily }) => [
    name,
    usual.toFixed(2),
    best.toFixed(2),
    formatShare(unserved),
    daily,
  ]);
  const header = ['TRACE', 'COST / DEFAULT HPA', 'COST / BEST HPA', 'UNSERVED', 'ACTIONS A DAY'];
  return ['The adaptive policy against the HPA', table(header, rows), ...summaryOf(results), ...leftOut];
}
