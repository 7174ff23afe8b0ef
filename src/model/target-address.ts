import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { DRIVERS } from '../drivers/list.js';
import type { NodeSpec } from './deployment-spec.js';

type Driver = NodeSpec['driver'];

/** The settings that say which target a driver reaches. */
export function addressOf(driver: Driver): Record<string, unknown> {
  return DRIVERS.get(driver.type)?.address?.(driver) ?? {};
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
