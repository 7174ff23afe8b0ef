import * as z from 'zod';
import { BLUEPRINT_TYPES, type BuiltInSchema, DRIVERS } from '../drivers/list.js';

/* What the rest asks about a node's driver. The answers come from its definition. */

/** A plug-in's spec is typed as if it were a built-in one's. Only its own definition looks inside it. */
export type DriverSpec = z.output<BuiltInSchema>;
type Typed = { type: string };
type Lists = { ready?: string[]; unready?: string[] };

/** Of the drivers that there are by now. */
export function driverSchema(): z.ZodDiscriminatedUnion<[BuiltInSchema, ...BuiltInSchema[]], 'type'> {
  const options = [...DRIVERS.values()].map(({ schema }) => schema);
  return z.discriminatedUnion('type', options as unknown as [BuiltInSchema, ...BuiltInSchema[]]);
}

/** Every key that some driver takes. */
export function driverKeys(): string[] {
  return [...new Set([...DRIVERS.values()].flatMap(({ schema }) => Object.keys((schema as BuiltInSchema).shape)))];
}

/** Drivers either manage instances or set a count. */
export function setsCount({ type }: Typed): boolean {
  return DRIVERS.get(type)?.scales === 'count';
}

/** Whether its instances are this server's own processes. */
export function isSupervised({ type }: Typed): boolean {
  const definition = DRIVERS.get(type);
  return definition?.scales === 'instances' && definition.supervised === true;
}

export function supervisedTypes(): string[] {
  return [...DRIVERS.keys()].filter((type) => isSupervised({ type }));
}

/** Whether the target can be asked for its count, or for the instances that have died. */
export function hasStatus(driver: Typed): boolean {
  const definition = DRIVERS.get(driver.type);
  return definition?.scales === 'count'
    ? definition.calls(driver).statusInterval !== undefined
    : definition?.calls(driver).watchInterval !== undefined;
}

export function statusKeyOf({ type }: Typed): string | undefined {
  const definition = DRIVERS.get(type);
  return definition?.scales === 'count' ? definition.statusKey : undefined;
}

export function stopTimeOf(driver: Typed): number {
  const definition = DRIVERS.get(driver.type);
  return (definition?.scales === 'instances' && definition.stopTime?.(driver)) || 0;
}

export function removesHighest(driver: Typed): boolean {
  const definition = DRIVERS.get(driver.type);
  return definition?.scales === 'count' && definition.removesHighest?.(driver) === true;
}

/** Whether uninstalling leaves its target at the count that it has. */
export function keepsOnDelete(driver: Typed): boolean {
  const definition = DRIVERS.get(driver.type);
  return definition?.scales === 'count' && !definition.calls(driver).emptiesOnDelete;
}

/** Whether the `heal` workflow can replace its instances. */
export function canHeal({ type }: Typed): boolean {
  const definition = DRIVERS.get(type);
  return definition?.scales !== 'count' || definition.heals === true;
}

/** The instances that a count driver's target lists, where they can be healed. They have no records. */
export function listedForHeal({ spec, state }: { spec: { driver: Typed }; state: Lists }): string[] {
  return canHeal(spec.driver) ? [...(state.ready ?? []), ...(state.unready ?? [])] : [];
}

export function knownTypes(): string[] {
  return [...DRIVERS.keys(), ...BLUEPRINT_TYPES];
}

/** Whether it is a stored node's driver, from a plug-in that is not loaded. */
export function isMissing({ type }: Typed): boolean {
  return !DRIVERS.has(type) && !BLUEPRINT_TYPES.includes(type);
}

export function describeMissing(type: string): string {
  return `the plug-in with the driver "${type}" is not loaded, so nothing is changed until the server's configuration names it again`;
}
