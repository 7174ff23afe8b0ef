import { Interrupted } from '../../drivers/driver.js';
import type { InstanceRecord } from '../../model/records.js';
import { messageOf } from '../../util/errors.js';
import type { Json, JsonObject } from '../../util/json.js';
import { own } from '../../util/text.js';
import { evaluate } from '../intrinsics.js';
import type { Attempt } from './attempt.js';

export function declaredProperties({ call }: Attempt, { node }: InstanceRecord): JsonObject {
  return call.graph.template(node)?.properties ?? {};
}

/** Null where the node has no such property. */
export function nodeProperty(attempt: Attempt, instance: InstanceRecord, name: string): Promise<Json> {
  return evaluate(own(declaredProperties(attempt, instance), name) ?? null, attempt.scopeOf(instance));
}

/** A property that cannot be evaluated is null, and has its reason among the errors. */
export async function propertiesAndErrors(
  attempt: Attempt,
  instance: InstanceRecord,
): Promise<[values: JsonObject, errors: JsonObject]> {
  const errors: [string, string][] = [];
  const values = Object.keys(declaredProperties(attempt, instance)).map(async (name) => [
    name,
    await nodeProperty(attempt, instance, name).catch((error: unknown) => {
      if (error instanceof Interrupted) throw error;
      errors.push([name, `property ${name} of ${instance.node}: ${messageOf(error)}`]);
      return null;
    }),
  ]);
  return [Object.fromEntries(await Promise.all(values)), Object.fromEntries(errors)];
}

/** The host's `ip` runtime property, else its `ip` property. Null where there is no host or no address. */
export async function hostIp(attempt: Attempt, instance: InstanceRecord): Promise<Json> {
  const host = attempt.call.graph.host(instance);
  return host ? attempt.current(host).properties.ip || (await nodeProperty(attempt, host, 'ip')) || null : null;
}
