// What samples cost a server in CPU, with the work that it puts off, and whether it has stored them all.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Head } from '../dist/history/head.js';
import { HistoryFile } from '../dist/history/history-file.js';
import { LogFiles } from '../dist/history/log-files.js';
import { chunked } from '../dist/util/concurrency.js';
import { cpuSeconds, metricOf, sized, until } from './support.mjs';

/** VictoriaMetrics writes what it holds in memory within 5 s, and Tidemark within 0.2 s. */
const SETTLE_MS = sized(6000, 0);

function historyPath({ data_dir }) {
  return join(data_dir, 'history.db');
}

/** The samples that are only in history's log so far. */
function loggedSamples(server, file) {
  const logs = new LogFiles(historyPath(server)).read();
  const head = new Head(Head.samplesIn(logs));
  const series = new Set(file.series().map(({ id }) => id));
  for (const log of logs) head.addLogged(log, series);
  return head;
}

function withFile(path, work) {
  const file = new HistoryFile(path);
  try {
    return work(file);
  } finally {
    file.close();
  }
}

/** Seconds of CPU that the server has yet to spend on sealing its log, found by sealing a copy with the same code. */
function sealingDebt(server) {
  const head = withFile(historyPath(server), (file) => loggedSamples(server, file));
  const folder = mkdtempSync(join(tmpdir(), 'tidemark-bench-'));
  const { user, system } = withFile(join(folder, 'copy.db'), (file) => {
    const before = process.cpuUsage();
    for (const ids of chunked(head.seriesIds, 500)) file.addChunks(ids, (id) => head.flatPointsOf(id));
    file.sync();
    return process.cpuUsage(before);
  });
  rmSync(folder, { recursive: true });
  return (user + system) / 1e6;
}

/** Read from the server's files, since asking it for millions of points would take longer than the benchmark. */
function storedSamples(server) {
  return withFile(historyPath(server), (file) => {
    const head = loggedSamples(server, file);
    let count = 0;
    for (const { id } of file.series().filter(({ metric }) => metric === 'cpu'))
      for (const flat of [...file.chunks(id, 0, Number.MAX_VALUE), head.flatPointsOf(id)]) count += flat.length / 2;
    return count;
  });
}

export async function refuseDrops(server) {
  const metrics = await server.call('GET', '/metrics');
  for (const cause of ['history', 'window_full'])
    if (metricOf(metrics, `tidemark_samples_dropped_total{cause="${cause}"}`) > 0)
      throw new Error(`samples were dropped: ${cause}`);
}

/** A Tidemark server with the embedded history, as `costOf` takes it. */
export function metered(server) {
  return {
    ...server,
    debt: () => sealingDebt(server),
    stored: () => refuseDrops(server).then(() => storedSamples(server)),
  };
}

/** Microseconds of CPU for each of `samples`, in all the server's threads. */
export async function costOf(server, samples, deliver) {
  const spent = () => cpuSeconds(server.pid) + (server.debt?.() ?? 0);
  const total = (await server.accepted()) + samples;
  const before = spent();
  await deliver();
  await until(async () => (await server.accepted()) === total || delay(200), `all ${samples} samples to be accepted`);
  await delay(SETTLE_MS);
  return ((spent() - before) * 1e6) / samples;
}

export function expectStored(server, samples) {
  return until(async () => (await server.stored()) === samples || delay(200), `all ${samples} samples to be stored`);
}
