import { createHash } from 'node:crypto';
import { FatalDriverError, type OperationName } from '../drivers/driver.js';
import type { NodeSpec } from '../model/deployment-spec.js';
import type { Incident } from '../model/incidents.js';
import type { InstanceGraph, Link } from '../model/instance-graph.js';
import { LIMITS } from '../model/limits.js';
import type { DeploymentRecord, InstanceRecord } from '../model/records.js';
import type { DeploymentChange, NewEvent } from '../store/change.js';
import type { Json, JsonObject } from '../util/json.js';
import { own } from '../util/text.js';
import type { NodeHold } from './hold.js';
import { noteIncident } from './incidents.js';
import type { OperationCall, PlannedOperation } from './operation.js';
import type { Subject } from './retries.js';
import type { Run } from './run.js';

/** One operation on one instance or link. It throws WorkFailed once its retries are spent. */
interface Task {
  /** Whether it is the stage's own operation, rather than one around it. */
  main: boolean;
  run(signal: AbortSignal): Promise<Json>;
}

/** Runs the operations of instances and links, with their retries, events and steps. */
export class Tasks {
  /** By instance, the latest relationship operation that may write to it. The next one waits for it. */
  private readonly latest = new Map<string, Promise<unknown>>();

  constructor(
    private readonly run: Run,
    private readonly deployment: DeploymentRecord,
    private readonly graph: InstanceGraph,
    private readonly hold?: NodeHold,
  ) {}

  /** @param mayRefuse Whether a failure leaves the instance running. */
  ofStage(instance: InstanceRecord, stage: OperationName, mayRefuse = false): Task[] {
    const { graph, run } = this;
    return this.of(
      graph.template(instance.node)
        ? run.services.templates.ofStage(graph, instance, stage)
        : this.ofDriver(instance, stage, mayRefuse),
    );
  }

  of(operations: readonly PlannedOperation[]): Task[] {
    return operations.map((operation) => ({ main: operation.main, run: (signal) => this.perform(operation, signal) }));
  }

  /** A driver has at most one operation for a stage, and is given only a part of the call. */
  private ofDriver(instance: InstanceRecord, name: OperationName, mayRefuse: boolean): PlannedOperation[] {
    const driver = this.run.services.drivers((this.graph.spec(instance.node) as NodeSpec).driver, this.deployment);
    const operation = driver.kind === 'instances' && own(driver.operations, name);
    if (!operation) return [];
    const run = async (call: OperationCall): Promise<null> => {
      const { deployment, instance, executionId, attempt, signal, pushToken } = call;
      await operation({
        deployment,
        instance,
        executionId,
        attempt,
        signal,
        pushToken,
        mayRefuse,
        remember: (properties) => call.saveProperties(instance.instance, properties),
        output: (message) => call.log([{ message }]),
        report: (incident) => this.report(instance.instance, incident),
      });
      return null;
    };
    return [{ instance, link: undefined, name, main: true, run }];
  }

  private async report(name: string, incident: Incident): Promise<void> {
    const { run, graph } = this;
    const note = async (change: DeploymentChange): Promise<InstanceRecord> => {
      const current = (await change.instance(name)) as InstanceRecord;
      const { properties, events } = await noteIncident(change, current, incident, (text) => run.masked(text));
      await run.event(change, ...events);
      return change.saveInstance({ ...current, properties });
    };
    if (incident.type === 'crash') graph.put(await run.transact(note));
    else if (
      (await run.warn(`${name}/${incident.type}`, incident.message, note)) &&
      incident.type === 'instance_killed'
    )
      run.services.metrics.kills.inc();
  }

  /** Changes only the given keys of the stored properties, so that what others have stored meanwhile is kept. */
  async saveProperties(name: string, set: JsonObject, unset: readonly string[] = []): Promise<void> {
    const saved = await this.run.transact(async (change) => {
      const current = await change.instance(name);
      if (!current) return `there is no instance ${name}`;
      const properties = Object.fromEntries(
        Object.entries({ ...current.properties, ...set }).filter(([key]) => !unset.includes(key)),
      );
      if (JSON.stringify(properties).length > LIMITS.propertyBytes)
        return `the runtime properties of ${name} would pass the limit of ${LIMITS.propertyBytes / 2 ** 20} MiB`;
      return change.saveInstance({ ...current, properties });
    });
    if (typeof saved === 'string') throw new FatalDriverError(saved);
    this.graph.put(saved);
  }

  private async perform(operation: PlannedOperation, signal: AbortSignal): Promise<Json> {
    const { instance: owner, link, name, retry, step } = operation;
    const { run, deployment, graph } = this;
    const { node, instance } = owner;
    const subject: Subject = {
      node,
      instance,
      operation: name,
      source: link?.source.instance,
      target: link?.target.instance,
    };
    const key = [instance, name, ...(link ? [link.source.instance, link.index, link.target.instance] : [])].join('/');
    const done = step && run.recorded<{ value: Json }>(key);
    if (done) return done.value;

    const nodeSpec = graph.spec(node) as NodeSpec;
    const retries = retry?.retries ?? nodeSpec.retries;
    const fresh = (record: InstanceRecord): InstanceRecord => graph.instance(record.instance) ?? record;
    const tell = (events: readonly NewEvent[]): Promise<void> =>
      run.transact((change) => run.event(change, ...events.map((event) => ({ ...subject, ...event }))));
    const attempt = async (number: number): Promise<Json> => {
      if (step && !signal.aborted)
        await tell([{ type: 'task_started', message: `${step.label} started: ${step.runs}` }]);
      return operation.run({
        deployment,
        graph,
        retries,
        signal,
        instance: fresh(owner),
        link: link && { ...link, source: fresh(link.source), target: fresh(link.target) },
        executionId: run.execution.id,
        workflow: run.workflow,
        key: createHash('sha256')
          .update(run.scope + key)
          .digest('hex')
          .slice(0, 24),
        attempt: number,
        secret: (secret) => run.secret(secret),
        saveProperties: (target, set, unset) => this.saveProperties(target, set, unset),
        log: (lines) => tell(lines.map((line) => ({ ...line, type: 'output' }))),
        pushToken: () => run.services.issuePushToken(owner, step ? key : name),
      });
    };
    const policy = {
      retries,
      retry_interval: retry?.interval ?? nodeSpec.retry_interval,
      fixed: retry?.interval !== undefined,
      patient: retry?.patient,
      key,
      label: step?.label,
    };
    const value = await run.withRetries(subject, policy, signal, (number) =>
      link ? this.inTurn(link, () => this.holding(link, () => attempt(number))) : attempt(number),
    );
    if (step)
      await run.step(key, async (change) => {
        await run.event(change, { ...subject, type: 'task_succeeded', message: `${step.label} succeeded` });
        return { value };
      });
    return value;
  }

  /** Other executions run beside a drain. It takes turns with them too, and reads what they have stored. */
  private holding({ source, target }: Link, work: () => Promise<Json>): Promise<Json> {
    if (!this.hold) return work();
    return this.hold.during(async () => {
      const ends = await this.run.transact(async (change) => [
        await change.instance(source.instance),
        await change.instance(target.instance),
      ]);
      for (const end of ends) if (end) this.graph.put(end);
      return ends.includes(undefined) ? null : work();
    });
  }

  /**
   * Runs the operations that share an instance one at a time. Ten new web servers that each add themselves to one
   * balancer's list would otherwise overwrite each other's entries.
   */
  private inTurn<T>({ source, target }: Link, work: () => Promise<T>): Promise<T> {
    const names = [source.instance, target.instance];
    const turn = Promise.allSettled(names.map((name) => this.latest.get(name))).then(work);
    for (const name of names) this.latest.set(name, turn);
    return turn;
  }
}
