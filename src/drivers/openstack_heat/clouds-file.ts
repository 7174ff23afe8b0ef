import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import { readYaml } from '../../readers/yaml.js';
import { InvalidInputError, messageOf } from '../../util/errors.js';
import { isJsonObject, type JsonObject, member } from '../../util/json.js';
import { didYouMean, listNames, own, quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { HeatSpec } from './definition.js';

/* Finds a cloud's settings where the OpenStack client does: in clouds.yaml, secure.yaml and the OS_ variables. */

/** What the server's own machine offers. */
export interface Surroundings {
  env: NodeJS.ProcessEnv;
  home: string;
  /** What a relative `clouds_file` is relative to. */
  folder: string;
}

/** With the keys of `auth` among the others. */
export interface CloudSettings {
  values: JsonObject;
  /** Where they are from, for messages. */
  place: string;
  /** What the paths among them are relative to. */
  folder: string;
}

const OLDER_NAMES: Record<string, string> = {
  tenant_id: 'project_id',
  tenant_name: 'project_name',
  user_name: 'username',
  endpoint_type: 'interface',
  orchestration_endpoint_type: 'orchestration_interface',
  auth_plugin: 'auth_type',
};

export function pathIn(folder: string, path: string, home: string): string {
  return path.startsWith('~/') ? join(home, path.slice(2)) : resolve(folder, path);
}

export function readText(file: string): string {
  try {
    return readTextFile(file, LIMITS.documentBytes);
  } catch (error) {
    throw new FatalDriverError(messageOf(error));
  }
}

function mappingAt(value: unknown, key: string): JsonObject {
  const found = member(value, key);
  return isJsonObject(found) ? found : {};
}

/** Its error names a line and never quotes one, since the file holds credentials. */
function entriesIn(file: string | undefined, key = 'clouds'): JsonObject {
  const source = file === undefined ? '' : readText(file);
  try {
    return /^\s*[^#\s]/m.test(source) ? mappingAt(readYaml(source, '', 'pyyaml').value, key) : {};
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    throw new FatalDriverError(`${file}:${error.problems[0]?.line ?? 1}: this is not valid YAML`);
  }
}

function flatten(entry: unknown): JsonObject {
  const pairs = [...Object.entries(isJsonObject(entry) ? entry : {}), ...Object.entries(mappingAt(entry, 'auth'))];
  return Object.fromEntries(
    pairs
      .filter(([, value]) => value !== null && value !== '')
      .map(([key, value]) => [key.replaceAll('-', '_'), value] as const)
      .map(([key, value]) => [own(OLDER_NAMES, key) ?? key, value]),
  );
}

function variablesOf(env: NodeJS.ProcessEnv): JsonObject {
  const pairs = Object.entries(env).filter(([name]) => name.startsWith('OS_'));
  return flatten(Object.fromEntries(pairs.map(([name, value]) => [name.slice(3).toLowerCase(), value])));
}

/** The wanted region, or else the entry's first, with the settings that the entry has for it alone. */
function regionOf({ regions, region_name }: JsonObject, wanted: unknown, place: string): JsonObject {
  if (!Array.isArray(regions) || regions.length === 0) return flatten({ region_name: wanted ?? region_name ?? null });
  const names = regions.map((region) => String(member(region, 'name') ?? region));
  const index = wanted === undefined ? 0 : names.indexOf(String(wanted));
  if (index < 0)
    throw new FatalDriverError(`${place} has no region ${quote(String(wanted))}; it has ${listNames(names)}`);
  return { ...flatten(member(regions[index], 'values')), region_name: names[index] as string };
}

export function cloudSettings(
  spec: Pick<HeatSpec, 'cloud' | 'clouds_file' | 'region_name'>,
  { env, home, folder }: Surroundings,
): CloudSettings {
  const given = spec.clouds_file && pathIn(folder, spec.clouds_file, home);
  const usual = [env.XDG_CONFIG_HOME, join(home, '.config'), '/etc/xdg', '/etc'];
  const folders = [
    given ? dirname(given) : resolve(),
    ...usual.flatMap((each) => (each ? join(each, 'openstack') : [])),
  ];
  const find = (name: string, first?: string): string | undefined =>
    [first, ...folders.flatMap((each) => ['yaml', 'yml', 'json'].map((end) => join(each, `${name}.${end}`)))].find(
      (path) => path && existsSync(path),
    );
  const file = given ?? find('clouds', env.OS_CLIENT_CONFIG_FILE);
  const [clouds, secure] = [entriesIn(file), entriesIn(find('secure', env.OS_CLIENT_SECURE_FILE))];
  const names = Object.keys({ ...clouds, ...secure });
  const variables = variablesOf(env);
  const wantedRegion = spec.region_name ?? variables.region_name;

  const chosen = spec.cloud ?? (env.OS_CLOUD || undefined);
  if (chosen === undefined && !given && variables.auth_url !== undefined)
    return {
      values: { ...variables, ...regionOf({}, wantedRegion, '') },
      place: "the server's OS_ variables",
      folder: '.',
    };
  if (names.length === 0 && file === undefined)
    throw new FatalDriverError(`there is no clouds.yaml in ${folders.join(', ')}; give auth, or clouds_file`);
  const name = chosen ?? (names.length === 1 ? names[0] : undefined);
  if (name === undefined) throw new FatalDriverError(`give cloud, since ${file} has ${listNames(names) || 'none'}`);
  if (!names.includes(name))
    throw new FatalDriverError(`${file} has no cloud ${quote(name)}${didYouMean(name, names)}`);

  const place = `${file}: the cloud ${quote(name)}`;
  const entry = { ...flatten(own(clouds, name)), ...flatten(own(secure, name)) };
  const profile = entry.profile ?? entry.cloud;
  const vendor = typeof profile === 'string' ? own(entriesIn(find('clouds-public'), 'public-clouds'), profile) : {};
  const stored = { ...flatten(vendor), ...entry };
  const region = regionOf(stored, wantedRegion, place);
  const values = { ...stored, ...region, ...variables, ...flatten({ region_name: region.region_name ?? null }) };
  return { values, place, folder: dirname(file ?? '.') };
}
