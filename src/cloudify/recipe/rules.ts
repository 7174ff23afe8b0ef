import { durationText } from '../../util/duration.js';
import type { JsonObject } from '../../util/json.js';
import { didYouMean, own, quote } from '../../util/text.js';
import {
  blockOf,
  checkKeys,
  fail,
  itemsOf,
  lastOf,
  mismatch,
  numberOf,
  required,
  textOf,
  type Warn,
  wholeNumberOf,
} from './settings.js';
import { type Block, type Place, type Setting, StatisticName } from './values.js';

interface RecipeRule {
  at: Place;
  metric: string;
  policy: JsonObject;
}

/** Cloudify's name to Tidemark's. */
const INSTANCES_STAGE: Record<string, string> = {
  average: 'average',
  minimum: 'minimum',
  maximum: 'maximum',
  median: 'median',
  percentile: 'percentile',
};
const TIME_STAGE: Record<string, string> = {
  ...INSTANCES_STAGE,
  throughput: 'throughput',
  averageCpuPercentage: 'cpuPercentage',
};
const PAIRS: Record<string, [instances: string, time: string]> = {
  averageOfAverages: ['average', 'average'],
  minimumOfAverages: ['minimum', 'average'],
  maximumOfAverages: ['maximum', 'average'],
  percentileOfAverages: ['percentile', 'average'],
  maximumOfMaximums: ['maximum', 'maximum'],
  minimumOfMinimums: ['minimum', 'minimum'],
  maximumThroughput: ['maximum', 'throughput'],
  minimumThroughput: ['minimum', 'throughput'],
  averageThroughput: ['average', 'throughput'],
};
const STATISTICS_KEYS = [
  'name',
  'metric',
  'movingTimeRangeInSeconds',
  'statistics',
  'timeStatistics',
  'instancesStatistics',
];

function stageOf(setting: Setting | undefined, stage: 0 | 1, warn: Warn): string {
  if (!setting) return 'average';
  const { key, value } = setting;
  if (!(value instanceof StatisticName)) return mismatch(setting, 'one of Statistics.*');
  const single = stage === 0 ? INSTANCES_STAGE : TIME_STAGE;
  const found = key === 'statistics' ? own(PAIRS, value.name)?.[stage] : own(single, value.name);
  const known = Object.keys(key === 'statistics' ? PAIRS : single);
  if (!found) fail(setting, `${quote(value.name)} is not a statistic here${didYouMean(value.name, known)}`);
  if (found === 'cpuPercentage' && !value.hasParentheses) {
    warn(
      setting,
      'this is read as a percentage of one core. Without "()", Cloudify gave ten times that, so check the thresholds',
    );
  }
  if (found !== 'percentile') return found;
  const { percent = -1 } = value;
  return percent >= 0 && percent <= 100
    ? `percentile(${percent})`
    : fail(setting, `needs a percentile from 0 to 100, as in ${value.name}(90)`);
}

function statisticOf(settings: Setting[], warn: Warn): JsonObject {
  const instances = stageOf(lastOf(settings, 'statistics', 'instancesStatistics'), 0, warn);
  const time = stageOf(lastOf(settings, 'statistics', 'timeStatistics'), 1, warn);
  const [kind = '', argument = ''] = instances.split(/(?=\()/);
  const pair = Object.keys(PAIRS).find((name) => PAIRS[name]?.join() === `${kind},${time}`);
  return pair ? { statistic: pair + argument } : { instances_statistic: instances, time_statistic: time };
}

function namedBlocks(service: Setting[], kind: string): Map<string, Block> {
  const blocks = itemsOf(lastOf(service, kind), kind).map((item) => blockOf(item, kind));
  return new Map(
    blocks.flatMap((block) => {
      const name = lastOf(block.settings, 'name');
      return name ? [[textOf(name), block]] : [];
    }),
  );
}

function statisticsBlockOf(rule: Block, service: Setting[]): Block {
  const setting = required(rule, 'serviceStatistics');
  const name = setting.value;
  if (typeof name !== 'string') return blockOf(setting, 'serviceStatistics');
  const named = namedBlocks(service, 'serviceStatistics');
  const found = named.get(name);
  if (found) return found;
  if (namedBlocks(service, 'perInstanceStatistics').has(name)) {
    fail(
      setting,
      `${quote(name)} is in perInstanceStatistics, which gives no value for the whole service; move it to serviceStatistics`,
    );
  }
  return fail(setting, `the service has no serviceStatistics named ${quote(name)}${didYouMean(name, named.keys())}`);
}

/** A step of 0, which is the default, switches the side off. */
function sideOf(rule: Block, kind: string, stepKey: string, warn: Warn): [threshold: number, step: number] | undefined {
  const setting = lastOf(rule.settings, kind);
  if (!setting) return undefined;
  const block = blockOf(setting, kind);
  const step = wholeNumberOf(lastOf(checkKeys(block, ['value', stepKey], warn), stepKey), 0, 0);
  const threshold = numberOf(required(block, 'value'));
  if (step > 0) return [threshold, step];
  warn(setting, `is left out, since its ${stepKey} is 0 or not set`);
  return undefined;
}

function readRule(rule: Block, service: Setting[], period: number, warn: Warn): RecipeRule[] {
  checkKeys(rule, ['serviceStatistics', 'highThreshold', 'lowThreshold'], warn);
  const statistics = statisticsBlockOf(rule, service);
  const settings = checkKeys(statistics, STATISTICS_KEYS, warn);
  const metric = textOf(required(statistics, 'metric'));
  const range = lastOf(settings, 'movingTimeRangeInSeconds');
  const window = wholeNumberOf(range, 1, 300);
  const policy: JsonObject = {
    type: 'threshold',
    metric,
    ...statisticOf(settings, warn),
    window: durationText(window),
  };
  const high = sideOf(rule, 'highThreshold', 'instancesIncrease', warn);
  const low = sideOf(rule, 'lowThreshold', 'instancesDecrease', warn);
  if (high) policy.high = { above: high[0], add: high[1] };
  if (low) policy.low = { below: low[0], remove: low[1] };
  if (!high && !low) {
    warn(rule.at, 'this rule is left out, since it has no threshold that changes the count');
    return [];
  }
  if (window <= period) {
    const message = `the range is no longer than the sampling period of ${period} s. Cloudify then took the latest raw sample; Tidemark applies the statistic`;
    warn(range ?? statistics.at, message);
  }
  return [{ at: rule.at, metric, policy }];
}

/** @param period The sampling period, in seconds. */
export function readRules(service: Setting[], period: number, warn: Warn): RecipeRule[] {
  const list = lastOf(service, 'scalingRules');
  const rules = itemsOf(list, 'scalingRule').flatMap((item) =>
    readRule(blockOf(item, 'scalingRule'), service, period, warn),
  );
  if (list && rules.length > 1) {
    const message =
      'of several rules, Tidemark scales out by the largest step, and in only when every low threshold is breached. Cloudify took the smallest step, and any one rule';
    warn(list, message);
  }
  return rules;
}
