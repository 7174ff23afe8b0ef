import { driverPart, type Part } from '../model/authorship.js';
import type { NodeSpec } from '../model/deployment-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import { powerOf } from '../model/running-code.js';
import type { DeploymentRef } from '../model/sample.js';
import { maskError, type Revealed, type SecretReader, secretKeysIn, withSecrets } from '../model/secret-text.js';
import type { Clock } from '../util/clock.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { dockerDriver } from './docker/driver.js';
import {
  type CountDriver,
  type Driver,
  type InstanceDriver,
  Interrupted,
  type Operation,
  type OperationContext,
  type OperationName,
  type TargetStatus,
  withFacts,
} from './driver.js';
import { kubernetesDriver } from './kubernetes/driver.js';
import type { Host } from './launch.js';
import { processDriver } from './process/driver.js';
import { scriptDriver } from './script/driver.js';
import { webhookDriver } from './webhook/driver.js';

type Spec = NodeSpec['driver'];
export type DriverFactory = (spec: Spec, deployment: DeploymentRecord) => Driver;

/** How a part of a deployment gets what needs its author's rights. */
export interface Permits {
  readerFor(deployment: DeploymentRecord, part: string): SecretReader;
  readonly judge: { demandCode(use: DeploymentRef & { part: string }, what: string): Promise<void> };
}

/** Runs `attempt` either way. Where it is refused, its signal has aborted: it ends what an earlier worker began, and begins nothing. */
export async function ifPermitted<T>(
  permit: Promise<void>,
  signal: AbortSignal,
  attempt: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  try {
    await permit;
  } catch (error) {
    if (!(error instanceof TidemarkError)) throw new Interrupted(`the store failed: ${messageOf(error)}`);
    return attempt(signal.aborted ? signal : AbortSignal.abort(error));
  }
  return attempt(signal);
}

/** A driver that is judged, and reads its secrets, at each call, so that a change to either counts at once. */
function guarded(
  spec: Spec,
  build: (revealed: Revealed<Spec>) => Driver,
  deployment: DeploymentRecord,
  permits: Permits,
): Driver {
  // Which calls a driver has depends on no secret's value.
  const shape = build(spec as Revealed<Spec>);
  if (!powerOf(spec) && secretKeysIn(spec).length === 0) return shape;
  // Worked out at the first call, since many drivers are built only for their shape.
  let part: Part | undefined;
  const use = (): DeploymentRef & { part: string } => {
    part ??= driverPart(spec);
    return { tenant: deployment.tenant, deployment: deployment.deployment, part: part.id };
  };
  const permit = async (): Promise<void> => {
    if (powerOf(spec)) await permits.judge.demandCode(use(), `the ${spec.type} driver`);
  };
  const revealing = <T>(work: (driver: Driver, mask: (text: string) => string) => Promise<T>): Promise<T> =>
    withSecrets(spec, permits.readerFor(deployment, use().part), (revealed, mask) => work(build(revealed), mask));
  const call: typeof revealing = async (work) => {
    let begun = false;
    try {
      await permit();
      return await revealing((driver, mask) => {
        begun = true;
        return work(driver, mask);
      });
    } catch (error) {
      throw !begun && error instanceof Error ? withFacts(error, { unchanged: true }) : error;
    }
  };

  if (shape.kind === 'count') {
    const readStatus = (signal: AbortSignal): Promise<TargetStatus> =>
      call(async (driver, mask) => {
        const found = await ((driver as CountDriver).status as NonNullable<CountDriver['status']>).read(signal);
        maskError(found.listFailure, mask);
        return found;
      });
    return {
      ...shape,
      setCount: (change, signal) => call((driver) => (driver as CountDriver).setCount(change, signal)),
      identify: shape.identify && (() => call((driver) => (driver as Required<CountDriver>).identify())),
      status: shape.status && { ...shape.status, read: readStatus },
    };
  }
  const operation = (name: OperationName, plain: Operation): Operation => {
    const run = (context: OperationContext, way: typeof revealing): Promise<void> =>
      way(async (driver, mask) =>
        (driver as InstanceDriver).operations[name]?.({ ...context, output: (text) => context.output(mask(text)) }),
      );
    // Ending a process runs nothing and reads no secret, so it stays possible whatever has become of them.
    if (spec.type === 'process' && name === 'stop') return plain;
    if (spec.type === 'docker') return (context) => run(context, call);
    return (context) => ifPermitted(permit(), context.signal, (signal) => run({ ...context, signal }, revealing));
  };
  const operations = Object.entries(shape.operations) as [OperationName, Operation][];
  return {
    ...shape,
    watch: shape.watch && {
      ...shape.watch,
      faults: (instances, signal) =>
        call(async (driver, mask) => {
          const faults = await (driver as Required<InstanceDriver>).watch.faults(instances, signal);
          return new Map([...faults].map(([name, cause]) => [name, mask(cause)]));
        }),
    },
    operations: Object.fromEntries(operations.map(([name, plain]) => [name, operation(name, plain)])),
  };
}

export function builtInDrivers(host: Host, clock: Clock, permits: Permits): DriverFactory {
  return (given, deployment) => {
    // A blueprint's operations have a runner of their own.
    if (given.type === 'blueprint' || given.type === 'group' || given.type === 'none')
      return { kind: 'instances', operations: {} };
    const build = (revealed: Revealed<Spec>): Driver => {
      const spec = revealed as Revealed<typeof given>;
      switch (spec.type) {
        case 'process':
          return processDriver(spec, host);
        case 'script':
          return scriptDriver(spec, host);
        case 'webhook':
          return webhookDriver(spec, deployment.webhookSecret, host, clock);
        case 'kubernetes':
          return kubernetesDriver(spec, deployment, host, clock);
        case 'docker':
          return dockerDriver(spec, deployment, host);
      }
    };
    return guarded(given, build, deployment, permits);
  };
}
