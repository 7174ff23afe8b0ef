import { basename } from 'node:path';
import { PLACEHOLDER } from '../../drivers/list.js';
import { toName, unusedName } from '../../import/writing.js';
import type { Problem } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { quote, suggestion } from '../../util/text.js';
import { type Converted, cooldownText, finishConversion } from '../convert/converted.js';
import { filesEndingIn, RecipeFiles, SERVICE_SUFFIX, serviceFileAt } from './files.js';
import { readJmx } from './jmx.js';
import { readRules } from './rules.js';
import {
  booleanOf,
  fail,
  lastOf,
  problemAt,
  refuseRepeats,
  textOf,
  type Warn,
  wholeNumberOf,
  whyUnknown,
} from './settings.js';
import { type Block, type Place, type Setting, Unknown } from './values.js';

const SCALING_KEYS = [
  'elastic',
  'numInstances',
  'minAllowedInstances',
  'maxAllowedInstances',
  'scaleCooldownInSeconds',
  'scaleOutCooldownInSeconds',
  'scaleInCooldownInSeconds',
  'samplingPeriodInSeconds',
  'scalingRules',
  'serviceStatistics',
];
const READ_KEYS = [...SCALING_KEYS, 'name', 'extend', 'plugins'];
const OTHER_KEYS =
  `icon type url lifecycle compute network storage userInterface customCommands customProperties dependsOn
  isolationSLA retries maxJarSize locationAware minAllowedInstancesPerLocation maxAllowedInstancesPerLocation
  perInstanceStatistics statelessProcessingUnit statefulProcessingUnit mirrorProcessingUnit dataGrid datagrid memcached`.split(
    /\s+/,
  );

/** A Groovy file, or a folder that holds a `*-service.groovy`. */
export function isRecipe(file: string): boolean {
  return /\.groovy$/i.test(file) || filesEndingIn(file, SERVICE_SUFFIX).length > 0;
}

function skippedIn(block: Block, warn: Warn): Problem[] {
  refuseRepeats(block, SCALING_KEYS);
  const extend = block.settings.findIndex(({ key }) => key === 'extend');
  if (block.settings.slice(0, Math.max(0, extend)).some(({ key }) => SCALING_KEYS.includes(key)))
    fail(block.settings[extend] as Setting, 'must come first in the service');
  const known = [...READ_KEYS, ...OTHER_KEYS];
  const skipped = block.code.map((at) => problemAt(at, 'code is skipped'));
  for (const setting of block.settings.filter(({ key, isDoubt }) => !isDoubt && !READ_KEYS.includes(key))) {
    if (OTHER_KEYS.includes(setting.key)) skipped.push(problemAt(setting, 'skipped'));
    else warn(setting, `is not a setting of a service, and is skipped${suggestion(setting.key, known)}`);
  }
  return skipped.sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
}

function nameOf(service: Setting[], at: Place, warn: Warn): string {
  const setting = lastOf(service, 'name');
  const known = setting && !(setting.value instanceof Unknown) ? textOf(setting) : undefined;
  const name = toName(known ?? basename(at.file).replace(/(-service)?\.groovy$/i, ''), 'service');
  if (name === known) return name;
  const cause =
    setting?.value instanceof Unknown
      ? whyUnknown(setting.value, setting.at)
      : known
        ? `${quote(known)} is not a valid name here`
        : 'the service has no name';
  warn(setting ?? at, `${cause}; ${quote(name)} is used`);
  return name;
}

function boundsOf(service: Setting[], warn: Warn): JsonObject {
  const [count, least, most] = ['numInstances', 'minAllowedInstances', 'maxAllowedInstances'].map((key) =>
    lastOf(service, key),
  );
  const min = wholeNumberOf(least, 1, 1);
  const initial = wholeNumberOf(count, 1, min);
  const max = wholeNumberOf(most, 1, Math.max(min, initial));
  if (most && min > max) fail(most, `${max} is below minAllowedInstances (${min})`);
  if (count && (initial < min || initial > max))
    fail(count, `${initial} is outside minAllowedInstances..maxAllowedInstances (${min}..${max})`);
  if (least && !count && min > 1) warn(least, `numInstances is not set, so it is taken as ${min}`);
  if (!most && max > 1) warn((count ?? least) as Setting, `maxAllowedInstances is not set, so it is taken as ${max}`);
  return { initial, min, max };
}

function cooldownOf(service: Setting[]): JsonObject | string {
  const seconds = (key: string): number => wholeNumberOf(lastOf(service, key, 'scaleCooldownInSeconds'), 0, 0);
  return cooldownText(seconds('scaleOutCooldownInSeconds'), seconds('scaleInCooldownInSeconds'));
}

/** Reads the scaling part of a Cloudify 2.x service recipe. Throws an InvalidInputError that names file and line. */
export function readRecipe(file: string, options: { deployment?: string } = {}): Converted {
  const files = new RecipeFiles();
  const blocks = files.services(serviceFileAt(file));
  const { warnings } = files;
  const warn: Warn = (where, message) => warnings.push(problemAt(where, message));
  const { at } = blocks.at(-1) as Block;
  const skipped = blocks.flatMap((block) => skippedIn(block, warn));
  const service = blocks.flatMap((block) => block.settings);

  const name = nameOf(service, at, warn);
  const instances = boundsOf(service, warn);
  const period = wholeNumberOf(lastOf(service, 'samplingPeriodInSeconds'), 1, 60);
  const rules = readRules(service, period, warn);
  const jmx = readJmx(service, period, warn);
  const elasticSetting = lastOf(service, 'elastic');
  const elastic = elasticSetting !== undefined && booleanOf(elasticSetting);
  if (rules.length > 0 && !elastic) {
    warn(
      elasticSetting ?? at,
      'the service is not elastic, but Cloudify ran its rules all the same, so the node is made elastic',
    );
  }
  const settings = [...SCALING_KEYS, 'name', 'extend'].flatMap((key) => lastOf(service, key) ?? []);
  const assumed = [...settings, ...jmx.sources].flatMap(({ assumes }) => assumes ?? []);
  for (const place of [...files.assumedBranches, ...assumed]) warn(place, 'context.isLocalCloud() is taken as false');

  const node = {
    instances,
    elastic: elastic || rules.length > 0,
    driver: { ...PLACEHOLDER },
    ...(jmx.section && { jmx: jmx.section }),
  };
  const document: JsonObject = { deployment: options.deployment ?? name, nodes: { [name]: node } };
  const places = new Map<unknown, Place | Setting | undefined>([
    ['instances', lastOf(service, 'maxAllowedInstances') ?? lastOf(service, 'numInstances')],
    ['members', lastOf(service, 'maxAllowedInstances') ?? at],
    ['jmx', jmx.sources[0]?.at],
  ]);
  const policies: JsonObject = {};
  for (const rule of rules) {
    const policyName = unusedName(toName(rule.metric.toLowerCase(), 'rule'), policies);
    policies[policyName] = rule.policy;
    places.set(`policies.${policyName}`, rule.at);
    if (!jmx.metrics.has(rule.metric)) {
      warn(
        rule.at,
        `${quote(rule.metric)} has no JMX source in the recipe, so an agent must push it; Cloudify sampled it every ${period} s`,
      );
    }
  }
  if (rules.length > 0)
    document.groups = { [toName(`${name}_scaling`, '')]: { members: [name], cooldown: cooldownOf(service), policies } };

  return finishConversion({
    file: at.file,
    document,
    warnings,
    skipped: [...skipped, ...jmx.skipped],
    place: ({ path, message }) => {
      const where = places.get(path.slice(2, 4).join('.')) ?? places.get(path[2]);
      return where ? problemAt(where, message) : { file: at.file, key: path.join('.'), message };
    },
  });
}
