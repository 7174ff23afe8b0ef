// The fleet that the benchmarks share: deployments of ten nodes, each with ten instances and one policy.
import { sized } from './support.mjs';

const MEMBERS = Array.from({ length: 10 }, (_, node) => `n${node}`);
export const INSTANCES = 10;
export const WINDOW = sized(60, 3);

export function documentsOf(nodes) {
  const node = { instances: { initial: INSTANCES, min: 1, max: 20 }, driver: { type: 'none' } };
  const cpu = {
    type: 'threshold',
    metric: 'cpu',
    statistic: 'maximumOfAverages',
    window: WINDOW,
    high: { above: 90 },
    low: { below: 10 },
  };
  return Array.from({ length: nodes / MEMBERS.length }, (_, index) => ({
    deployment: `d${index}`,
    nodes: Object.fromEntries(MEMBERS.map((name) => [name, node])),
    groups: { all: { members: MEMBERS, policies: { cpu } } },
  }));
}

export function seriesOf(nodes) {
  return documentsOf(nodes).flatMap(({ deployment }) =>
    MEMBERS.flatMap((node) =>
      Array.from({ length: INSTANCES }, (_, index) => ({ deployment, node, instance: `${node}_${index + 1}` })),
    ),
  );
}

/** Throws unless the last node's policy has a value, and is content with it. */
export async function expectJudged(server, nodes) {
  const deployment = `d${nodes / MEMBERS.length - 1}`;
  const { reasons } = await server.call('GET', `/api/v3.1/deployments/${deployment}/nodes/n7/explain`);
  if (reasons[0].code !== 'in_range') throw new Error(`the policies have no values: ${reasons[0].message}`);
}

let state = 1;

/** From 40 to 60 with two decimals, from a fixed seed. It breaches neither side. */
export function nextValue() {
  state = (state * 48_271) % 2_147_483_647;
  return (4000 + (state % 2000)) / 100;
}

export function influxLine({ deployment, node, instance }, milliseconds, value = nextValue()) {
  return `cpu,deployment=${deployment},node=${node},instance=${instance} value=${value} ${milliseconds}000000\n`;
}

export function graphiteLine({ deployment, node, instance }, milliseconds) {
  return `${deployment}.${node}.${instance}.cpu ${nextValue()} ${milliseconds / 1000}\n`;
}
