import type { OperationName } from '../../drivers/driver.js';
import { type NodeSpec, relationshipsOf, templateOf } from '../../model/deployment-spec.js';
import { InstanceGraph } from '../../model/instance-graph.js';
import type { DeploymentRecord, InstanceRecord, NodeRecord, Topology } from '../../model/records.js';
import { clampCount } from '../../model/rule-set.js';
import { checkInstallable } from '../../model/workflows.js';
import { noSuchNode } from '../../store/change.js';
import type { Json, JsonObject } from '../../util/json.js';
import { inTurns, mapInTurns, sorted } from '../../util/slices.js';
import { didYouMean, quote } from '../../util/text.js';
import { Fleet } from '../../workflow/fleet.js';
import type { NodeWork } from '../../workflow/goal.js';
import { type Assignment, assign, describeAssignments, perform } from '../../workflow/perform.js';
import { type Run, WorkFailed } from '../../workflow/run.js';
import { settle } from '../../workflow/settle.js';
import { Tasks } from '../../workflow/tasks.js';
import { LIFECYCLE, operationNamed } from '../interfaces.js';
import { type PackedInstance, packInstances } from './packed-instances.js';
import type { WorkflowNode } from './workflow-api.js';

function dependenciesOf(spec: NodeSpec): string[] {
  return [...new Set(relationshipsOf(spec).map(({ target }) => target))];
}

function operationsOf(spec: NodeSpec): Record<string, string[]> {
  const template = templateOf(spec);
  return Object.fromEntries(
    template
      ? Object.entries(template.operations).map(([name, operation]) => [name, Object.keys(operation?.inputs ?? {})])
      : ['create', 'configure', 'start', 'stop', 'delete'].map((name) => [`${LIFECYCLE}.${name}`, []]),
  );
}

function isInstalled({ state }: NodeRecord): boolean {
  return state.installedAt !== undefined;
}

function instanceIn(graph: InstanceGraph, name: string): InstanceRecord {
  const found = graph.instance(name);
  if (found) return found;
  const known = graph.instances.slice(0, 1000).map(({ instance }) => instance);
  throw new WorkFailed(`there is no instance ${quote(name)}${didYouMean(name, known)}`);
}

/** What each call of the workflow API does. Each is given a Run of its own scope. */
export class Calls {
  /** Shared by operations that run side by side, until the instances change. */
  private fleet: Promise<Fleet> | undefined;
  /** A node that a document has added since is not this execution's to change. */
  private readonly held: Set<string>;

  constructor(
    private readonly whole: Run,
    private readonly deployment: DeploymentRecord,
  ) {
    this.held = new Set(whole.execution.nodes);
  }

  async nodes(): Promise<WorkflowNode[]> {
    const nodes = (await this.topology()).nodes.filter(({ spec }) => spec.driver.type !== 'group');
    return mapInTurns(await inTurns(sorted(nodes, (a, b) => a.node.localeCompare(b.node))), (record) => {
      const { node, spec, state } = record;
      const { type_hierarchy = [spec.driver.type], properties = {} } = templateOf(spec) ?? {};
      const { min, max } = spec.instances;
      return {
        id: node,
        type_hierarchy,
        properties,
        operations: operationsOf(spec),
        dependencies: dependenciesOf(spec),
        installed: isInstalled(record),
        count: state.count,
        min,
        max,
        tags: state.tags ?? {},
      };
    });
  }

  async instances(_run: Run, node?: string): Promise<PackedInstance[]> {
    const { nodes, instances } = await this.topology(node === undefined ? [] : [node]);
    // One that another execution drains is that one's to remove, and takes no operation of this one.
    const graph = await InstanceGraph.inTurns({ nodes, instances: instances.filter(({ drain }) => !drain) });
    return packInstances(graph, node);
  }

  install(run: Run, names: string[]): Promise<void> {
    return this.change(run, names, (topology, graph) => {
      checkInstallable(this.deployment.spec);
      const ready = new Set([...names, ...topology.nodes.filter(isInstalled).map(({ node }) => node)]);
      const unmet = names.flatMap((node) =>
        dependenciesOf(graph.spec(node) as NodeSpec)
          .filter((target) => !ready.has(target))
          .map((target) => `${node} depends on ${target}, which is not installed`),
      );
      if (unmet.length > 0) throw new WorkFailed(unmet.join('; '));
      const groups = names.flatMap((node) => graph.nodeLineage(node).filter((holder) => graph.isGroup(holder)));
      return [{ workflow: 'install', parameters: {} }, [...names, ...groups]];
    });
  }

  uninstall(run: Run, names: string[], options?: { ignoreFailure?: boolean }): Promise<void> {
    return this.change(run, names, (topology, graph) => {
      const going = new Set(names);
      const staying = topology.nodes.filter(
        (record) => isInstalled(record) && !going.has(record.node) && !graph.isGroup(record.node),
      );
      const unmet = staying.flatMap(({ node, spec }) =>
        dependenciesOf(spec)
          .filter((target) => going.has(target))
          .map((target) => `${node} is installed, and depends on ${target}`),
      );
      if (unmet.length > 0) throw new WorkFailed(unmet.join('; '));
      const inUse = new Set(staying.flatMap(({ node }) => graph.nodeLineage(node)));
      const groups = names.flatMap((node) =>
        graph.nodeLineage(node).filter((holder) => graph.isGroup(holder) && !inUse.has(holder)),
      );
      return [{ workflow: 'uninstall', parameters: { ignore_failure: options?.ignoreFailure } }, [...names, ...groups]];
    });
  }

  scale(run: Run, node: string, to: number): Promise<void> {
    return this.change(run, [node], (_topology, graph) => {
      const { instances, elastic } = graph.spec(node) as NodeSpec;
      if (!elastic) throw new WorkFailed(`node "${node}" has elastic: false, so its count is fixed`);
      if (clampCount(to, instances) !== to)
        throw new WorkFailed(
          `a count of ${to} is outside min..max (${instances.min}..${instances.max}) of node "${node}"`,
        );
      return [{ workflow: 'scale', parameters: { node, to } }, [node]];
    });
  }

  heal(run: Run, name: string): Promise<void> {
    return this.change(run, [], (_topology, graph) => {
      const named = instanceIn(graph, name);
      const { node, instance } = graph.host(named) ?? named;
      const parameters = { node, instance, diagnose_value: `asked for by ${run.workflow}`, ignore_failure: true };
      return [{ workflow: 'heal', parameters }, [node]];
    });
  }

  async executeOperation(run: Run, name: string, operation: string, inputs: JsonObject = {}): Promise<Json> {
    const { graph } = await this.openFleet();
    const instance = instanceIn(graph, name);
    const declared = Object.keys(operationsOf(graph.spec(instance.node) as NodeSpec));
    const full = operationNamed(declared, operation);
    if (full === undefined)
      throw new WorkFailed(
        `node "${instance.node}" has no operation ${quote(operation)}${didYouMean(operation, declared)}`,
      );
    const tasks = new Tasks(run, this.deployment, graph);
    const [task] = graph.template(instance.node)
      ? tasks.of(run.services.templates.named(graph, instance, full, inputs))
      : tasks.ofStage(instance, full.slice(LIFECYCLE.length + 1) as OperationName);
    return (await task?.run(run.signal)) ?? null;
  }

  async setProperties(_run: Run, name: string, properties: JsonObject): Promise<void> {
    await (await this.openFleet()).tasks.saveProperties(name, properties);
  }

  async tag(run: Run, name: string, tags: JsonObject): Promise<void> {
    if (!this.held.has(name) || !(await this.openFleet()).graph.spec(name)) throw noSuchNode(this.deployment, name);
    await run.transact(async (change) => {
      const node = await change.node(name);
      await change.saveNode({ ...node, state: { ...node.state, tags: { ...node.state.tags, ...tags } } });
    });
  }

  async log(run: Run, message: string): Promise<void> {
    await run.step('logged', (change) => run.event(change, { type: 'output', message }).then(() => true));
  }

  private openFleet(): Promise<Fleet> {
    this.fleet ??= Fleet.open(this.whole);
    return this.fleet;
  }

  private async topology(mustHave: readonly string[] = []): Promise<Topology> {
    const topology = await this.whole.services.store.topology(this.deployment);
    const nodes = topology.nodes.filter(({ node }) => this.held.has(node));
    const present = new Set(nodes.map(({ node }) => node));
    const absent = mustHave.find((name) => !present.has(name));
    if (absent !== undefined) throw noSuchNode(this.deployment, absent);
    return { ...topology, nodes };
  }

  /** Runs a built-in workflow as a part of this one. `check` is called once, before anything has changed. */
  private async change(
    run: Run,
    names: readonly string[],
    check: (topology: Topology, graph: InstanceGraph) => [NodeWork, string[]],
  ): Promise<void> {
    this.fleet = undefined;
    let begun = run.recorded<{ work: NodeWork; assignments: Assignment[] }>('begin');
    if (!begun) {
      run.signal.throwIfAborted();
      const topology = await this.topology(names);
      const [work, nodes] = check(topology, await InstanceGraph.inTurns(topology));
      begun = await run.step('begin', async (change) => {
        const assignments = await assign(change, work, nodes);
        const message = `${work.workflow}: ${describeAssignments(assignments) || 'nothing to do'}`;
        await run.event(change, { type: 'workflow_stage', message });
        if (work.workflow === 'scale') {
          const { node, to } = work.parameters;
          const { id: executionId, createdBy: by } = run.execution;
          const reasons = [{ code: 'workflow', message: `workflow ${run.workflow} set the count to ${to}` }];
          const from = assignments[0]?.node.state.count ?? 0;
          await change.addDecision({ node, time: change.now, from, to, dryRun: false, by, reasons, executionId });
        }
        return { work, assignments };
      });
    }
    const { work, assignments } = begun;
    const outcomes = run.recorded('end') ? new Map() : await perform(run, this.deployment, work, assignments);
    const { failure } = await run.step('end', async (change) => ({
      failure: await settle(change, run.execution.id, work, outcomes, run.cancelled),
    }));
    if (failure !== undefined) throw new WorkFailed(failure);
  }
}
