import { FOR_GOOD } from './faults.js';
import { documentOf } from './scenario.js';
import { World } from './world.js';

const MOST_LINES = 60;

function* simpler(scenario) {
  // A quota that stays was drawn to fit the last load.
  const lasting = scenario.faults.some((fault) => fault.for === FOR_GOOD);
  const without = (key: string, index: number) => ({ ...scenario, [key]: scenario[key].toSpliced(index, 1) });
  for (const index of scenario.faults.keys()) yield without('faults', index);
  for (const index of scenario.load.keys())
    if (index > 0 && !(lasting && index === scenario.load.length - 1)) yield without('load', index);
  for (const [index, { type }] of scenario.policies.entries())
    if (scenario.policies.length > 1 && type !== 'queue') yield without('policies', index);
  for (const trait of ['skew', 'outlive', 'choking', 'latency', 'warmup'])
    if (scenario[trait]) yield { ...scenario, [trait]: 0 };
}

/** Leaves out faults, changes of load, policies and traits, one at a time, for as long as the same property fails. */
export async function shrink(scenario, property: string) {
  for (const candidate of simpler(scenario))
    if ((await new World(candidate).run()).failure?.property === property) return shrink(candidate, property);
  return scenario;
}

const clock = (time: number) => `${Math.floor(time / 60)}:${(time % 60).toFixed(1).padStart(4, '0')}`.padStart(7);
const brief = (value) =>
  JSON.stringify(value)
    .replaceAll('"', '')
    .replace(/([:,])/g, '$1 ');

/** A world in words: what it is made of, and what happened in it. */
export async function describe(scenario, mostLines = MOST_LINES) {
  const { seed, driver, signal, bounds, boot, warmup, cooldown, skew, outlive, choking, latency, load, faults } =
    scenario;
  const { timeline } = await new World(scenario, true).run();
  const end = timeline.at(-1)[0];
  const loads = load
    .filter(({ at }) => at <= end)
    .map(({ at, to, over }) => [at, `load ${to}${over ? `, over ${over} s` : ''}`]);
  const lines = [...loads, ...timeline].sort(([a], [b]) => a - b).map(([time, text]) => `${clock(time)}  ${text}`);
  if (lines.length > mostLines) lines.splice(10, lines.length - mostLines, '    ...');
  return [
    `seed ${seed}: ${brief({ driver, bounds, boot, warmup, cooldown, skew, outlive, choking, latency })}`,
    ...(driver === 'instances' && !scenario.stops ? ['the driver has no stop'] : []),
    ...(driver === 'ready' && !scenario.listsUnready ? ['the webhook lists no unready instances'] : []),
    ...(scenario.jobs ? [`jobs ${brief({ jobTime: scenario.jobTime, scaleIn: scenario.scaleIn })}`] : []),
    `signal ${brief(signal)}`,
    ...Object.values(documentOf(scenario).groups.load.policies).map((policy) => `policy ${brief(policy)}`),
    ...faults.map((fault) => `fault ${brief(fault)}`),
    ...lines,
  ].join('\n');
}
