import { randomUUID } from 'node:crypto';
import type { NodeSpec } from '../model/deployment-spec.js';
import type { DeploymentRecord, InstanceRecord } from '../model/records.js';
import type { Settings } from '../model/settings.js';
import { OutboundPolicy } from '../net/outbound.js';
import { validate } from '../readers/validate.js';
import { unlocated } from '../readers/yaml.js';
import { systemClock } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import type { DriverDefinition } from './definition.js';
import type { CountDriver, InstanceDriver, OperationName } from './driver.js';
import { openDriver } from './drivers.js';
import { type DriverPlugin, toDefinition } from './plugin.js';

export interface DriverTrial {
  /** As a document would write them, without `type`, and with no secrets. The target must be one that may be emptied. */
  settings: Record<string, unknown>;
  /** The target's count, or how many instances exist, found without the driver's help. */
  count(): number | Promise<number>;
}

const NODE = { tenant: 'default_tenant', deployment: 'conformance', node: 'web' };
const NEVER = new AbortController().signal;

type Step = (rule: string, expected: number, work: () => Promise<unknown>) => Promise<void>;

async function checkCounts(driver: CountDriver, step: Step): Promise<void> {
  let sequence = 0;
  const change = (from: number, to: number): ((signal?: AbortSignal) => Promise<void>) => {
    const given = { ...NODE, from, to, executionId: randomUUID(), sequence: ++sequence };
    return async (signal = NEVER) => {
      await driver.setCount(given, signal);
      const read = (await driver.status?.read(NEVER))?.count ?? to;
      if (read !== to) throw new Error(`it read back ${read} after setting ${to}`);
    };
  };
  await step('set a count of 0', 0, change(0, 0));
  const grow = change(0, 2);
  await step('set a count', 2, grow);
  await step('take a repeated call as harmless', 2, grow);
  await step('do nothing once its signal has aborted', 2, () =>
    change(2, 3)(AbortSignal.abort()).catch(() => undefined),
  );
  // The target may have another count than Tidemark believes.
  await step('set the count that it is given, whatever it was', 1, change(5, 1));
  await step('set a count of 0', 0, change(1, 0));
}

async function checkInstances(
  driver: InstanceDriver,
  detached: boolean,
  deployment: DeploymentRecord,
  step: Step,
): Promise<void> {
  const lifeOf = (ordinal: number): ((names: OperationName[], signal?: AbortSignal) => Promise<void>) => {
    const record = { ...NODE, instance: `web_${ordinal}`, ordinal, properties: {}, createdAt: deployment.createdAt };
    const executionId = randomUUID();
    return async (names, signal = NEVER) => {
      for (const name of names)
        await driver.operations[name]?.({
          deployment,
          instance: record as InstanceRecord,
          executionId,
          attempt: 1,
          signal,
          remember: async (properties) => void Object.assign(record.properties, properties),
          pushToken: async () => 'no-token',
          output: async () => undefined,
          report: async () => undefined,
        });
    };
  };
  const up: OperationName[] = ['create', 'configure', 'start'];
  const down: OperationName[] = ['stop', 'delete'];
  const [first, second, third] = [lifeOf(1), lifeOf(2), lifeOf(3)];
  try {
    await step('make an instance', 1, () => first(up));
    await step('take a repeated call as harmless', 1, () => first(up));
    if (!detached) await step('find what it made before a crash lost the properties', 1, () => lifeOf(1)(up));
    await step('keep instances apart', 2, () => second(up));
    await step('do nothing once its signal has aborted', 2, () =>
      third(up, AbortSignal.abort()).catch(() => undefined),
    );
    await step('remove an instance that was never made', 2, () => third(down));
    await step('remove an instance', 1, () => first(down));
    await step('remove an instance that is gone', 1, () => first(down));
    await step('remove an instance', 0, () => second(down));
  } catch (error) {
    await Promise.allSettled([first, second, third].map((life) => life(down)));
    throw error;
  }
}

/** @internal The rules for every driver, built in or not. */
export async function checkDefinition(definition: DriverDefinition, trial: DriverTrial, dataDir = ''): Promise<void> {
  const spec = validate(definition.schema, unlocated({ ...trial.settings, type: definition.type }, 'the settings'));
  const deployment = {
    ...NODE,
    spec: {},
    webhookSecret: randomUUID(),
    createdAt: systemClock.now(),
  } as unknown as DeploymentRecord;
  const host = { dataDir, url: () => 'http://127.0.0.1:8100', outbound: new OutboundPolicy() };
  const permits = {
    judge: { demandCode: async () => undefined },
    readerFor: () => () => Promise.reject(new Error('a trial has no secrets')),
  };
  const driver = openDriver(definition, spec as NodeSpec['driver'], { deployment, host, clock: systemClock }, permits);
  const step: Step = async (rule, expected, work) => {
    await work().catch((error: unknown) => {
      throw new Error(`the driver must ${rule}, but ${messageOf(error)}`, { cause: error });
    });
    const found = await trial.count();
    if (found !== expected) throw new Error(`the driver must ${rule}, but the target has ${found}, not ${expected}`);
  };
  // Such a driver stores what it begins before it begins it.
  const detached = definition.scales === 'instances' && definition.detached === true;
  await (driver.kind === 'count' ? checkCounts(driver, step) : checkInstances(driver, detached, deployment, step));
}

/**
 * Holds a driver to the rules that the built-in ones keep, by taking a real target up to 2 and back to 0.
 * It throws an Error that names the first rule that is broken.
 */
export async function checkDriver<Given extends Settings>(
  plugin: DriverPlugin<Given>,
  trial: DriverTrial,
): Promise<void> {
  await checkDefinition(toDefinition(plugin as DriverPlugin), trial);
}
