import { driverPart, type Part } from '../model/authorship.js';
import type { NodeSpec } from '../model/deployment-spec.js';
import { describeMissing, isMissing } from '../model/driver-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import { maskError, type SecretReader, secretKeysIn, withSecrets } from '../model/secret-text.js';
import { digestOf } from '../model/target-address.js';
import type { Clock } from '../util/clock.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import type { CountDefinition, DriverContext, DriverDefinition, InstanceDefinition } from './definition.js';
import {
  type CountCode,
  type CountDriver,
  type Driver,
  type InstanceCode,
  type InstanceDriver,
  Interrupted,
  type Operation,
  type OperationContext,
  type OperationName,
  type TargetStatus,
  withFacts,
} from './driver.js';
import type { Host } from './launch.js';
import { DRIVERS } from './list.js';
import { readOnly } from './read-only.js';

type Spec = NodeSpec['driver'];
type Surroundings = Omit<DriverContext, 'authorize'>;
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

const loaded = new WeakMap<DriverDefinition, unknown>();

export async function loadCode<Given extends DriverDefinition>(
  definition: Given,
): Promise<Awaited<ReturnType<Given['load']>>> {
  if (!loaded.has(definition)) loaded.set(definition, await definition.load());
  return loaded.get(definition) as Awaited<ReturnType<Given['load']>>;
}

type Work<Code, T> = (code: Code, mask: (text: string) => string, revealed: Spec) => Promise<T>;

/** The way to a driver's code. It is judged, and reads its secrets, at each call, so that a change to either counts at once. */
class Guard<Code> {
  /** Worked out at the first call, since many drivers are built only to see which calls they have. */
  private part: Part | undefined;

  constructor(
    private readonly definition: DriverDefinition,
    private readonly spec: Spec,
    private readonly context: Surroundings,
    private readonly permits: Permits,
  ) {}

  /** With no permission asked, and no secret read. */
  async code(spec = this.spec): Promise<Code> {
    const authorize = (): Promise<Spec> => this.call(async (_code, _mask, revealed) => revealed);
    return (await loadCode(this.definition))(spec, { ...this.context, authorize }) as Code;
  }

  async permit(): Promise<void> {
    const { tenant, deployment } = this.context.deployment;
    if (this.definition.power(this.spec))
      await this.permits.judge.demandCode({ tenant, deployment, part: this.partId() }, `the ${this.spec.type} driver`);
  }

  async revealing<T>(work: Work<Code, T>): Promise<T> {
    const { spec } = this;
    if (!this.definition.power(spec) && secretKeysIn(spec).length === 0)
      return work(await this.code(), (text) => text, spec);
    const reader = this.permits.readerFor(this.context.deployment, this.partId());
    return withSecrets<unknown, T>(spec, reader, async (revealed, mask) =>
      work(await this.code(revealed as Spec), mask, revealed as Spec),
    );
  }

  async call<T>(work: Work<Code, T>): Promise<T> {
    let begun = false;
    try {
      await this.permit();
      return await this.revealing((...given) => {
        begun = true;
        return work(...given);
      });
    } catch (error) {
      throw !begun && error instanceof Error ? withFacts(error, { unchanged: true }) : error;
    }
  }

  private partId(): string {
    this.part ??= driverPart(this.spec);
    return this.part.id;
  }
}

function countDriver(definition: CountDefinition, spec: Spec, guard: Guard<Required<CountCode>>): CountDriver {
  const { statusInterval: interval, ...traits } = definition.calls(spec);
  const read = (signal: AbortSignal): Promise<TargetStatus> =>
    guard.call(async (code, mask) => {
      const found = await code.read(signal);
      maskError(found.listFailure, mask);
      return found.warnings ? { ...found, warnings: found.warnings.map(mask) } : found;
    });
  return {
    kind: 'count',
    ...traits,
    setCount: (change, signal) => guard.call((code) => code.setCount(change, signal)),
    obstacles: (signal) =>
      guard.call(async (code: CountCode, mask) => ((await code.obstacles?.(signal)) ?? []).map(mask)),
    markUnhealthy: (instance, signal) => guard.call((code) => code.markUnhealthy(instance, signal)),
    replaceUnhealthy: (signal) => guard.call(async (code: CountCode) => code.replaceUnhealthy?.(signal)),
    identify: () => guard.call(async (_code, _mask, revealed) => digestOf(revealed)),
    status: interval === undefined ? undefined : { interval, read },
  };
}

function instanceDriver(
  definition: InstanceDefinition,
  spec: Spec,
  guard: Guard<Required<InstanceCode>>,
): InstanceDriver {
  const { operations, watchInterval: interval } = definition.calls(spec);
  const operation = (name: OperationName): Operation => {
    const work =
      (context: OperationContext): Work<InstanceCode, void> =>
      async (code, mask) =>
        code.operations[name]?.({ ...context, output: (text) => context.output(mask(text)) });
    if (definition.alwaysAllowed?.includes(name))
      return async (context) => (await guard.code()).operations[name]?.(context);
    if (!definition.detached) return (context) => guard.call(work(context));
    return (context) =>
      ifPermitted(guard.permit(), context.signal, (signal) => guard.revealing(work({ ...context, signal })));
  };
  const faults: InstanceCode['faults'] = (instances, signal, moved) =>
    guard.call(async (code, mask) => {
      const found = await code.faults(instances, signal, moved);
      return new Map([...found].map(([name, cause]) => [name, mask(cause)]));
    });
  return {
    kind: 'instances',
    operations: Object.fromEntries(operations.map((name) => [name, operation(name)])),
    watch: interval === undefined ? undefined : { interval, faults },
    check: definition.supervised ? async (instance, checks) => (await guard.code()).check(instance, checks) : undefined,
  };
}

/** Every call to a driver's code comes through here, so this is where a shadow is kept from writing. */
export function openDriver(definition: DriverDefinition, spec: Spec, context: Surroundings, permits: Permits): Driver {
  const driver =
    definition.scales === 'count'
      ? countDriver(definition, spec, new Guard(definition, spec, context, permits))
      : instanceDriver(definition, spec, new Guard(definition, spec, context, permits));
  return context.deployment.spec.shadow ? readOnly(driver) : driver;
}

export function builtInDrivers(host: Host, clock: Clock, permits: Permits): DriverFactory {
  return (spec, deployment) => {
    // Were it taken for a driver with nothing to do, an uninstall would succeed and forget the instances.
    if (isMissing(spec)) throw new Interrupted(describeMissing(spec.type));
    const definition = DRIVERS.get(spec.type);
    // A blueprint's operations have a runner of their own.
    if (!definition) return { kind: 'instances', operations: {} };
    return openDriver(definition, spec, { deployment, host, clock }, permits);
  };
}
