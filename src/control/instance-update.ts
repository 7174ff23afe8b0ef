import { isLaidOut } from '../model/deployment-spec.js';
import { isSupervised } from '../model/driver-spec.js';
import { withShownProperties } from '../model/incidents.js';
import { LIMITS } from '../model/limits.js';
import type { InstanceRecord, InstanceState, Properties } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';

interface InstanceUpdate {
  /** The version that the caller read. As in Cloudify, 0 stands for 1. */
  version: number;
  state: InstanceState | undefined;
  /** Replaces them all. */
  properties: Properties | undefined;
}

/** Changes an instance's record, and runs nothing. */
export async function updateInstance(
  change: DeploymentChange,
  name: string,
  update: InstanceUpdate,
  by: string,
): Promise<InstanceRecord> {
  const before = await change.instance(name);
  if (!before) throw new TidemarkError('not_found_error', `there is no instance ${quote(name)}`);
  if (Math.max(1, update.version) < before.version)
    throw new TidemarkError(
      'conflict_error',
      `${name} has changed: it is at version ${before.version}, not ${update.version}; read it again`,
    );
  const { state = before.state, properties = before.properties } = update;
  const { spec } = await change.node(before.node);
  if (isSupervised(spec.driver) || (state !== before.state && !isLaidOut(spec)))
    throw new TidemarkError('illegal_action_error', `the ${spec.driver.type} driver keeps the state of ${name} itself`);
  if (before.drain && state !== before.state)
    throw new TidemarkError(
      'illegal_action_error',
      `${name} is draining, so execution ${before.drain.execution} keeps its state`,
    );
  if (Buffer.byteLength(JSON.stringify(properties)) > LIMITS.propertyBytes)
    throw new TidemarkError(
      'payload_too_large_error',
      `runtime_properties pass the limit of ${LIMITS.propertyBytes / 2 ** 20} MiB`,
    );
  const after: InstanceRecord = { ...before, state, properties: withShownProperties(before.properties, properties) };
  if (state !== before.state) after.startedAt = state === 'started' ? change.now : undefined;
  const moved = state === before.state ? '' : `, from ${before.state} to ${state}`;
  await change.addEvents({
    type: 'instance_updated',
    node: before.node,
    instance: name,
    message: `${by} updated ${name}${moved}`,
  });
  return change.saveInstance(after);
}
