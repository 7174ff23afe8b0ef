// From costs that were measured on two sizes of fleet, what a million instances would need. It assumes straight lines.
import { INSTANCES } from './fleet.mjs';

/** Each instance sends the one metric that a policy reads, this often. */
export const REPORT_SECONDS = 10;
const FLEET = 1_000_000;
/** What the fleet's policies make a stream keep: two windows of a minute, and five minutes. */
const KEPT_SECONDS = 420;
/** Each part has a machine of this size. A replica and Redis work on one core of it. */
const MACHINE = { cores: 4, megabytes: 8000 };
/** A replica must have room for its share of one that fails, and for bursts. */
const BUSIEST = 0.5;

/** Returns a replica's cost in the whole fleet, by the number of replicas. Part of it each bears in full. */
function costBy(steady, key) {
  const line = (replicas) => {
    const [small, large] = steady.filter((run) => run.replicas === replicas);
    const slope = (large[key] - small[key]) / (large.instances - small.instances);
    // Where noise hides the growth, all of the cost is taken to grow.
    return large[key] + (slope > 0 ? slope : large[key] / large.instances) * (FLEET - large.instances);
  };
  const most = Math.max(...steady.map(({ replicas }) => replicas));
  const divided = Math.max(0, line(1) - line(most)) / (1 - 1 / most);
  const undivided = Math.max(0, line(most) - divided / most);
  return (replicas) => undivided + divided / replicas;
}

/** @param steady Runs with one replica and with several, the smaller fleet first. Their costs are for each replica. */
export function sizing(steady, { heldBytes, redisMicroseconds, influxMicroseconds }) {
  const [cores, megabytes, postgres, rows] = ['cores', 'megabytes', 'postgres', 'rows'].map((key) =>
    costBy(steady, key),
  );
  const replicas = [2, 4, 8, 16, 32].find((count) => cores(count) <= BUSIEST) ?? 64;
  const rate = FLEET / REPORT_SECONDS;
  const needs = [
    ["each replica's CPU", cores(replicas), 1, 'cores'],
    ["each replica's memory", megabytes(replicas), MACHINE.megabytes, 'MB'],
    ["PostgreSQL's CPU", replicas * postgres(replicas), MACHINE.cores, 'cores'],
    ["Redis's CPU", (rate * redisMicroseconds) / 1e6, 1, 'cores'],
    ["Redis's memory", (rate * KEPT_SECONDS * heldBytes) / 1e6, MACHINE.megabytes, 'MB'],
    ["InfluxDB's CPU", (rate * influxMicroseconds) / 1e6, MACHINE.cores, 'cores'],
  ];
  // More replicas relieve only their own CPU and memory, and only in part.
  const floors = [cores(64), megabytes(64)];
  const shares = needs.map(([name, need, most], index) => [name, (floors[index] ?? need) / most]);
  const [name, share] = shares.sort((a, b) => b[1] - a[1])[0];
  const shown = (need, unit) => `${need.toFixed(unit === 'MB' ? 0 : 2)} ${unit}`;
  return [
    `a million instances, ${INSTANCES} to a node, with a sample each ${REPORT_SECONDS} s, extrapolated: ${replicas} replicas, which read ${Math.round(replicas * rows(replicas))} rows a second`,
    ...needs.map(([part, need, , unit]) => `  ${part}: ${shown(need, unit)}`),
    `  the first bottleneck that more replicas do not relieve, on machines of ${MACHINE.cores} cores and ${MACHINE.megabytes / 1000} GB: ${name}, at ${(1 / share).toFixed(1)} million instances`,
  ];
}
