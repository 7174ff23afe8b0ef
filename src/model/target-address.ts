import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { NodeSpec } from './deployment-spec.js';

type Driver = NodeSpec['driver'];

/** `HTTP://Host:80` and `http://host/` are one address. A secret stays as its reference. */
function normalUrl(url: unknown): unknown {
  return typeof url === 'string' && URL.canParse(url) ? new URL(url).href : url;
}

/** The settings that say which target a count driver reaches. Credentials, headers and timeouts only say how. */
export function addressOf(driver: Driver): Record<string, unknown> {
  if (driver.type === 'webhook') return { url: normalUrl(driver.url) };
  if (driver.type !== 'kubernetes') return {};
  const { name, namespace, kind, api_version, server, kubeconfig, context, in_cluster } = driver;
  // Every version of an API group serves the same objects.
  const group = api_version.replace(/\/?[^/]*$/, '');
  return { name, namespace, kind, api_version: group, server: normalUrl(server), kubeconfig, context, in_cluster };
}

/** The keys whose change makes `after` another target than `before`. */
export function movedKeys(before: Driver, after: Driver): string[] {
  const [was, is] = [addressOf(before), addressOf(after)];
  return Object.keys(is).filter((key) => !isDeepStrictEqual(was[key], is[key]));
}

/** Tells one target from another, and does not give away an address that is a secret. */
export function digestOf(driver: Driver): string {
  return createHash('sha256')
    .update(JSON.stringify(addressOf(driver)))
    .digest('hex')
    .slice(0, 16);
}
