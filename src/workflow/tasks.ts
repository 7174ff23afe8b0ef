import { createHash } from 'node:crypto';
import { FatalDriverError, type OperationName, RetryRequested } from '../drivers/driver.js';
import { LIFECYCLE, type OperationSpec, RELATIONSHIP_LIFECYCLE } from '../model/blueprint-spec.js';
import { type NodeSpec, relationshipsOf } from '../model/deployment-spec.js';
import type { InstanceGraph, Link } from '../model/instance-graph.js';
import { LIMITS } from '../model/limits.js';
import type { DeploymentRecord, EventRecord, InstanceRecord } from '../model/records.js';
import { runsOnLink } from '../model/workflows.js';
import type { Json, JsonObject } from '../util/json.js';
import { own } from '../util/text.js';
import type { Run, Subject } from './run.js';

/** One operation on one instance or link. It throws WorkFailed once its retries are spent. */
interface Task {
  /** Whether it is the stage's own operation, rather than one around it. */
  main: boolean;
  run(signal: AbortSignal): Promise<Json>;
}

export type LinkOperation = 'preconfigure' | 'postconfigure' | 'establish' | 'unlink';

const GET_STATE = 'cloudify.interfaces.host.get_state';

/** Cloudify's order. A name with a dot is under `cloudify.interfaces`, and one without is a relationship's. */
const STAGES: Record<OperationName, string[]> = {
  create: ['validation.create', 'lifecycle.precreate', 'lifecycle.create'],
  configure: ['preconfigure', 'lifecycle.configure', 'postconfigure'],
  start: [
    'lifecycle.start',
    'host.get_state',
    'monitoring_agent.install',
    'monitoring_agent.start',
    'lifecycle.poststart',
    'monitoring.start',
    'establish',
  ],
  stop: [
    'validation.delete',
    'monitoring.stop',
    'monitoring_agent.stop',
    'monitoring_agent.uninstall',
    'lifecycle.prestop',
    'lifecycle.stop',
  ],
  delete: ['unlink', 'lifecycle.delete', 'lifecycle.postdelete'],
};

/** Turns an instance's stages and operations into calls of its driver, or of its blueprint's code. */
export class Tasks {
  /** By instance, the end of the line of relationship operations that may write to it. */
  private readonly lines = new Map<string, Promise<unknown>>();

  constructor(
    private readonly run: Run,
    private readonly deployment: DeploymentRecord,
    private readonly graph: InstanceGraph,
  ) {}

  ofStage(instance: InstanceRecord, stage: OperationName): Task[] {
    if (!this.graph.template(instance.node)) return this.ofDriver(instance, stage);
    return STAGES[stage].flatMap((step) => {
      if (step.includes('.'))
        return this.ofOperation(instance, `cloudify.interfaces.${step}`, {}, `${LIFECYCLE}.${stage}`);
      const links = this.linksThatRun(instance, step as LinkOperation);
      return (step === 'unlink' ? links.reverse() : links).flatMap((link) => this.ofLink(link, step as LinkOperation));
    });
  }

  /** Empty where the node has nothing to run under that full name. */
  ofOperation(instance: InstanceRecord, name: string, overrides: JsonObject, main = name): Task[] {
    const template = this.graph.template(instance.node);
    if (!template) return this.ofDriver(instance, name.slice(LIFECYCLE.length + 1) as OperationName);
    const spec = own(template.operations, name);
    return spec
      ? [{ main: name === main, run: (signal) => this.perform(instance, undefined, name, spec, overrides, signal) }]
      : [];
  }

  linksThatRun(instance: InstanceRecord, operation: LinkOperation): Link[] {
    const runs = ({ relationship }: Pick<Link, 'relationship'>): boolean =>
      runsOnLink(relationship, `${RELATIONSHIP_LIFECYCLE}.${operation}`);
    const any = relationshipsOf(this.graph.spec(instance.node) as NodeSpec).some((relationship) =>
      runs({ relationship }),
    );
    return any ? this.graph.links(instance).filter(runs) : [];
  }

  /** The source's operation, and then the target's. */
  ofLink(link: Link, operation: LinkOperation): Task[] {
    const name = `${RELATIONSHIP_LIFECYCLE}.${operation}`;
    return (['source', 'target'] as const).flatMap((side) => {
      const spec = own(link.relationship[`${side}_operations`], name);
      return spec
        ? { main: false, run: (signal: AbortSignal) => this.perform(link[side], link, name, spec, {}, signal) }
        : [];
    });
  }

  private ofDriver({ node, instance }: InstanceRecord, name: OperationName): Task[] {
    const { run, deployment, graph } = this;
    const spec = graph.spec(node) as NodeSpec;
    const driver = run.services.drivers(spec.driver, deployment);
    const operation = driver.kind === 'instances' && own(driver.operations, name);
    if (!operation) return [];
    const subject = { node, instance, operation: name };
    const current = (): InstanceRecord => graph.instance(instance) as InstanceRecord;
    const attempt =
      (signal: AbortSignal) =>
      (number: number): Promise<void> =>
        operation({
          deployment,
          instance: current(),
          executionId: run.execution.id,
          attempt: number,
          signal,
          remember: (properties) => this.saveProperties(instance, properties),
          pushToken: () => run.services.issuePushToken(current(), name),
          output: (message) => run.transact((change) => run.event(change, { ...subject, type: 'output', message })),
        });
    return [{ main: true, run: (signal) => run.withRetries(subject, spec, signal, attempt(signal)).then(() => null) }];
  }

  /** Key by key, on the row as it stands, so that what others have stored meanwhile is kept. */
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

  private async perform(
    owner: InstanceRecord,
    link: Link | undefined,
    name: string,
    spec: OperationSpec,
    overrides: JsonObject,
    signal: AbortSignal,
  ): Promise<Json> {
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
    const done = run.recorded<{ value: Json }>(key);
    if (done) return done.value;

    const nodeSpec = graph.spec(node) as NodeSpec;
    const retries = spec.retries ?? nodeSpec.retries;
    const fresh = (record: InstanceRecord): InstanceRecord => graph.instance(record.instance) ?? record;
    const tell = (events: readonly (Pick<EventRecord, 'type' | 'message'> & Partial<EventRecord>)[]): Promise<void> =>
      run.transact((change) => run.event(change, ...events.map((event) => ({ ...subject, ...event }))));
    const label = `${name.replace(/^cloudify\.interfaces\.(\w*lifecycle\.)?/, '')} of ${link ? `${link.source.instance} -> ${link.target.instance}` : instance}`;
    const attempt = async (number: number): Promise<Json> => {
      if (!signal.aborted) await tell([{ type: 'task_started', message: `${label} started: ${spec.mapping}` }]);
      const value = await run.services.runOperation({
        deployment,
        graph,
        name,
        spec,
        overrides,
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
        pushToken: () => run.services.issuePushToken(owner, key),
      });
      if (name === GET_STATE && value === false) throw new RetryRequested('the host is not up yet');
      return value;
    };
    const policy = {
      retries,
      retry_interval: spec.retry_interval ?? nodeSpec.retry_interval,
      fixed: spec.retry_interval !== undefined,
      patient: spec.retries === undefined,
      key,
      label,
    };
    const value = await run.withRetries(subject, policy, signal, (number) =>
      link ? this.inTurn(link, () => attempt(number)) : attempt(number),
    );
    await run.step(key, async (change) => {
      await run.event(change, { ...subject, type: 'task_succeeded', message: `${label} succeeded` });
      return { value };
    });
    return value;
  }

  /** Ten new web servers each add themselves to one balancer's list, and side by side they would lose each other's entries. */
  private inTurn<T>({ source, target }: Link, work: () => Promise<T>): Promise<T> {
    const names = [source.instance, target.instance];
    const turn = Promise.allSettled(names.map((name) => this.lines.get(name))).then(work);
    for (const name of names) this.lines.set(name, turn);
    return turn;
  }
}
