import { LOGIN_KEYS, type Login, lackOf } from '../../model/openstack-login.js';
import { isHttpUrl } from '../../model/schema-parts.js';
import type { OutboundRequest } from '../../net/request.js';
import { withoutFinalBreak } from '../../readers/decode.js';
import { mapValues } from '../../util/collections.js';
import { quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import { cloudSettings, pathIn, readText, type Surroundings } from './clouds-file.js';
import type { HeatSpec } from './definition.js';

/** How to reach one cloud's Heat, and as whom. */
export interface Cloud extends Pick<OutboundRequest, 'trust' | 'identity'> {
  login: Login;
  region: string | undefined;
  interface: string;
  /** Heat's address, in place of the catalog's. */
  endpoint?: string;
}

const AUTH_TYPES = ['password', 'v3password', 'v3applicationcredential'];

function ownCloud(spec: HeatSpec, surroundings: Surroundings): Cloud {
  const { values, place, folder } = cloudSettings(spec, surroundings);
  const refuse = (message: string): never => {
    throw new FatalDriverError(`${place} ${message}`);
  };
  const text = (key: string): string | undefined => {
    const value = values[key];
    return typeof value === 'object' ? refuse(`must have text as ${key}`) : value?.toString();
  };
  const file = (key: string): string | undefined => {
    const path = text(key);
    return path && readText(pathIn(folder, path, surroundings.home));
  };
  const url = (key: string): string | undefined => {
    const address = text(key)?.replace('{region_name}', () => text('region_name') ?? '');
    return address === undefined || isHttpUrl(address)
      ? address
      : refuse(`must have an http or https address as ${key}`);
  };

  const type = text('auth_type');
  if (type && !AUTH_TYPES.includes(type))
    refuse(`has the auth_type ${quote(type)}; only passwords and application credentials are supported`);
  const keys = LOGIN_KEYS.filter((key) => !(type?.endsWith('password') && key.startsWith('application_')));
  const login: Login = { ...Object.fromEntries(keys.map((key) => [key, text(key)])), auth_url: url('auth_url') };
  for (const whose of ['user', 'project'] as const) {
    if (login[`${whose}_domain_id`] || login[`${whose}_domain_name`]) continue;
    login[`${whose}_domain_name`] = text('domain_name');
    login[`${whose}_domain_id`] = text('domain_id') ?? (text('domain_name') ? undefined : text('default_domain'));
  }
  const lack = lackOf(login);
  if (lack) refuse(lack);

  const isUnchecked = text('insecure')?.toLowerCase() === 'true' || text('verify')?.toLowerCase() === 'false';
  const cert = file('cert');
  return {
    login,
    region: spec.region_name ?? text('orchestration_region_name') ?? text('region_name'),
    interface: spec.interface ?? (text('orchestration_interface') ?? text('interface') ?? 'public').replace(/URL$/, ''),
    endpoint: url('orchestration_endpoint_override'),
    trust: isUnchecked ? 'any' : file('cacert'),
    // Without `key`, the certificate's file holds the key too.
    identity: cert ? { cert, key: file('key') ?? cert } : undefined,
  };
}

/** Files are read anew at each call, so that a changed one is used at once. */
export function cloudOf(spec: HeatSpec, surroundings: Surroundings): Cloud {
  if (!spec.auth) return ownCloud(spec, surroundings);
  const login = mapValues(spec.auth as Record<string, string>, withoutFinalBreak);
  return { login, region: spec.region_name, interface: spec.interface ?? 'public', trust: spec.ca };
}
