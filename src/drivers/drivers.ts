import type { Clock } from '../model/clock.js';
import type { NodeSpec } from '../model/deployment-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import { type Revealed, secretKeysIn, withSecrets } from '../model/secret-text.js';
import { dockerDriver } from './docker/driver.js';
import type { CountDriver, Driver, InstanceDriver, Operation, OperationName } from './driver.js';
import { kubernetesDriver } from './kubernetes/driver.js';
import type { Host } from './launch.js';
import { processDriver } from './process.js';
import { scriptDriver } from './script.js';
import { webhookDriver } from './webhook.js';

type Spec = NodeSpec['driver'];
export type DriverFactory = (spec: Spec, deployment: DeploymentRecord) => Driver;

/** A driver that reads its secrets at each call, so that a changed one is used at once. */
function readingSecrets(
  spec: Spec,
  build: (revealed: Revealed<Spec>) => Driver,
  read: (key: string) => Promise<string>,
): Driver {
  // Which calls a driver has depends on no secret's value.
  const shape = build(spec as Revealed<Spec>);
  if (secretKeysIn(spec).length === 0) return shape;
  if (shape.kind === 'count') {
    const call = <T>(use: (driver: CountDriver) => Promise<T>): Promise<T> =>
      withSecrets(spec, read, (revealed) => use(build(revealed) as CountDriver));
    return {
      ...shape,
      setCount: (change, signal) => call((driver) => driver.setCount(change, signal)),
      status: shape.status && {
        ...shape.status,
        read: (signal) => call((driver) => (driver.status as NonNullable<CountDriver['status']>).read(signal)),
      },
    };
  }
  const operation =
    (name: OperationName): Operation =>
    (context) =>
      withSecrets(spec, read, async (revealed, mask) =>
        (build(revealed) as InstanceDriver).operations[name]?.({
          ...context,
          output: (text) => context.output(mask(text)),
        }),
      );
  return {
    ...shape,
    watch: shape.watch && {
      ...shape.watch,
      faults: (instances, signal) =>
        withSecrets(spec, read, (revealed) =>
          (build(revealed) as Required<InstanceDriver>).watch.faults(instances, signal),
        ),
    },
    operations: Object.fromEntries(
      Object.keys(shape.operations).map((name) => [name, operation(name as OperationName)]),
    ),
  };
}

export function builtInDrivers(
  host: Host,
  clock: Clock,
  secretsOf: (deployment: DeploymentRecord) => (key: string) => Promise<string>,
): DriverFactory {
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
    return readingSecrets(given, build, secretsOf(deployment));
  };
}
