// `npm run bench -- keda:TRACE_OR_FOLDER`; without one it takes a synthetic trace. docs/backtests.md has the method.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { table } from '../dist/cli/output.js';
import { backtestQueue, readDocument, readTrace, workloadOf } from '../dist/index.js';
import { formatShare } from '../dist/util/text.js';
import { syntheticTrace } from './backtest.mjs';
import { sized } from './support.mjs';

const DAYS = sized(7, 1 / 16);
const TICK = 15;
const BOOT = 60;
const SKIP = 3600;
const WORKERS = 20;
const MAX_WAIT = 30;
const JOB_TIMES = sized([1, 30, 300], [30]);

const HEADINGS = [
  'TRACE',
  'JOB',
  'COST / KEDA',
  'P95',
  'IN TIME',
  'HOURS',
  'ACTIONS',
  "KEDA'S TARGET",
  'ACTIONS',
  'BASIS',
];

const DOCUMENT = `
deployment: measure
nodes:
  worker:
    instances: { initial: ${WORKERS}, min: 0, max: 1000 }
    driver: { type: none }
    queries: { jobs: { redis: 'redis://127.0.0.1', bullmq: jobs } }
groups:
  scaling: { members: [worker], policies: { jobs: { type: queue, max_wait: ${MAX_WAIT} } } }
`;

function textOf(file) {
  const bytes = readFileSync(file);
  return String(file.endsWith('.gz') ? gunzipSync(bytes) : bytes);
}

/** The trace's last days, at a capacity with which their mean load keeps WORKERS busy. */
function workloadIn(file, text) {
  const trace = readTrace(text, file);
  const whole = workloadOf(trace, { tick: TICK, capacity: 1, boot: BOOT });
  const load = whole.load.subarray((-DAYS * 86_400) / TICK);
  return { ...whole, load, capacity: load.reduce((sum, value) => sum + value) / load.length / WORKERS };
}

function summarize(name, cases) {
  const ratios = cases.map(({ ratio }) => ratio);
  const mean = Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
  const kept = cases.filter(({ p95 }) => p95 <= MAX_WAIT).length;
  const within = cases.reduce((sum, each) => sum + each.within, 0) / cases.length;
  const range = [Math.min(...ratios), Math.max(...ratios)];
  return [
    name,
    ...[mean, ...range].map((ratio) => ratio.toFixed(3)),
    `${kept} of ${cases.length}`,
    formatShare(within),
  ];
}

function casesOf(file, text = textOf(file)) {
  const workload = workloadIn(file, text);
  if (workload.capacity === 0) {
    console.error(`left out ${file}: it has no load`);
    return [];
  }
  const { spec } = readDocument(DOCUMENT);
  return JOB_TIMES.map((jobTime) => {
    const { policy, keda_at_same_wait: match } = backtestQueue(spec, 'worker', workload, {
      jobTime,
      skip: SKIP,
    }).summary;
    if (policy.jobs === 0 || !(match.cost_ratio > 0)) throw new Error(`${file}: no job of ${jobTime} s was run`);
    const [ratio, p95, within] = [match.cost_ratio, policy.wait.p95, policy.within_max_wait];
    const ours = [
      ratio.toFixed(3),
      p95.toFixed(1),
      formatShare(within),
      Math.round(policy.worker_hours),
      policy.actions,
    ];
    const theirs = [match.run.target.toPrecision(3), match.run.actions, match.basis];
    return { jobTime, ratio, p95, within, row: [basename(file), jobTime, ...ours, ...theirs] };
  });
}

export async function keda(...paths) {
  const files = paths
    .flatMap((path) => (statSync(path).isDirectory() ? readdirSync(path).map((name) => join(path, name)) : path))
    .filter((file) => /\.(csv|json|log)(\.gz)?$/.test(file));
  const cases = paths.length > 0 ? files.flatMap((file) => casesOf(file)) : casesOf('synthetic', syntheticTrace(DAYS));
  if (cases.length === 0) throw new Error(`there is no trace with any load in ${paths.join(', ')}`);
  const byTime = JOB_TIMES.map((time) =>
    summarize(
      `${time} s`,
      cases.filter(({ jobTime }) => jobTime === time),
    ),
  );
  return [
    table(
      HEADINGS,
      cases.map(({ row }) => row),
    ),
    '',
    table(
      ['JOBS', 'GEOMETRIC MEAN', 'BEST', 'WORST', 'P95 KEPT', 'JOBS IN TIME'],
      [...byTime, summarize('all', cases)],
    ),
  ];
}
