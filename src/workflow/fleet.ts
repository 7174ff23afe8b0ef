import { isLaidOut } from '../model/deployment-spec.js';
import { InstanceGraph, type Link } from '../model/instance-graph.js';
import { type InstanceRecord, isCounted, isRunning, type NodeRecord } from '../model/records.js';
import { type Edge, Junction, reversed, walkGraph } from '../util/graph-walk.js';
import { pacer } from '../util/turns.js';
import type { NodeHold } from './hold.js';
import { Lifecycle, type Removal } from './lifecycle.js';
import type { LinkOperation } from './operation.js';
import { failureOf, type Run } from './run.js';
import { Tasks } from './tasks.js';

const PARALLEL_INSTANCES = 32;

type Unlinked = [source: string, index: number, target: string];

/**
 * Brings sets of instances up or down along their dependencies, side by side where they are independent.
 * A started neighbour with a relationship to one of them runs `establish` after it, or `unlink` before it.
 */
export class Fleet {
  private constructor(
    private readonly run: Run,
    readonly graph: InstanceGraph,
    readonly tasks: Tasks,
  ) {}

  /**
   * Instances that another execution drains are left out: they are that one's to remove, and get no new links.
   * @param recorded Nodes as the execution found them, which win over a document applied since.
   * @param hold Given where the execution has let go of its nodes.
   */
  static async open(run: Run, recorded: readonly NodeRecord[] = [], hold?: NodeHold): Promise<Fleet> {
    const [first] = recorded;
    // Only laid-out nodes have links with operations. For any other, the rest of the deployment need not be read.
    const only = first && recorded.length === 1 && !isLaidOut(first.spec) ? first.node : undefined;
    const { deployment, nodes, instances } = await run.services.store.topology(run.execution, only);
    const ours = instances.filter(({ drain }) => !drain || drain.execution === run.execution.id);
    const graph = await InstanceGraph.inTurns({ nodes: [...nodes, ...recorded], instances: ours });
    return new Fleet(run, graph, new Tasks(run, deployment, graph, hold));
  }

  /**
   * Returns the first failure. After it, no instance begins another stage.
   * @param failed If given, a failure does not stop the others, and the failed instances' names are added to it.
   */
  async bringUp(names: readonly string[], failed?: Set<string>): Promise<string | undefined> {
    const neighbours = await this.neighbours(names, 'establish');
    let first: string | undefined;
    await walkGraph(this.existing(names), this.edges(names), PARALLEL_INSTANCES, async (name) => {
      const failure = await failureOf(async () => {
        await this.lifecycle(name).bringUp(() => first !== undefined && !failed);
        if (this.isUp(name)) await this.runLinks(neighbours.get(name), 'establish', this.run.signal);
      });
      first ??= failure;
      if (failure !== undefined) failed?.add(name);
      return failure === undefined && this.isUp(name);
    });
    return first;
  }

  /** Returns the first failure. With `onFailure: 'stop'`, what a failed instance depends on is left running. */
  async takeDown(names: readonly string[], removal: Removal): Promise<string | undefined> {
    const neighbours = await this.neighbours(names, 'unlink');
    const insist = removal.onFailure !== 'stop';
    let first: string | undefined;
    await walkGraph(this.existing(names), reversed(this.edges(names)), PARALLEL_INSTANCES, async (name) => {
      const failure = await failureOf(async () => {
        for (const link of this.isUp(name) ? (neighbours.get(name) ?? []) : []) {
          const unlinking = (): Promise<void> => this.runLinks([link], 'unlink', removal.signal);
          await (insist ? failureOf(unlinking) : unlinking());
        }
        await this.lifecycle(name).takeDown(removal);
      });
      first ??= failure;
      return failure === undefined || insist;
    });
    return first;
  }

  /** Removes instances. Neighbours are then linked again to any that could not be removed, and to a new `all_to_one` target. */
  async scaleIn(names: readonly string[], removal: Removal): Promise<string | undefined> {
    const links = [...(await this.neighbours(names, 'establish')).values()]
      .flat()
      .map(({ source, index, target }): Unlinked => [source.instance, index, target.instance]);
    const before =
      this.run.recorded<Unlinked[]>('links') ??
      (links.length > 0 ? await this.run.step('links', async () => links) : []);
    const failure = await this.takeDown(names, removal);
    const again = before.flatMap(([source, index, target]) =>
      this.graph
        .named([source])
        .flatMap((instance) => this.graph.links(instance))
        .filter(
          (link) =>
            link.index === index &&
            isRunning(link.target) &&
            (link.target.instance === target || link.relationship.connection === 'all_to_one'),
        ),
    );
    if (again.length === 0) return failure;
    const relinking = await failureOf(() => this.runLinks(again, 'establish', this.run.cleanupSignal()));
    return failure ?? relinking;
  }

  /** The first of each unit that is half made or half removed. A unit is an instance, followed by all that it holds. */
  brokenRoots(units: readonly string[][]): InstanceRecord[] {
    const isSound = (record: InstanceRecord): boolean => isRunning(record) || record.state === 'uninitialized';
    const broken = units.filter((names) => this.graph.named(names).filter(isSound).length < names.length);
    return this.graph.named(broken.flatMap(([root]) => root ?? []));
  }

  /** Each as [dependency, dependant]. */
  edges(names: readonly string[]): Edge<string>[] {
    const { graph } = this;
    const edges: Edge<string>[] = [];
    const junctions = new Map<string, Junction>();
    for (const record of graph.named(names)) {
      if (record.parent !== undefined) edges.push([record.parent, record.instance]);
      for (const relationship of graph.template(record.node)?.relationships ?? []) {
        const { connection, target } = relationship;
        const scope = connection === 'contained' ? record : graph.sharedGroup(record, target);
        const key = [connection, target, scope?.instance].join(' ');
        const junction = junctions.get(key) ?? new Junction();
        if (!junctions.has(key))
          for (const { instance } of graph.targets(record, relationship)) edges.push([instance, junction]);
        junctions.set(key, junction);
        edges.push([junction, record.instance]);
      }
    }
    return edges;
  }

  private existing(names: readonly string[]): string[] {
    return names.filter((name) => this.graph.instance(name));
  }

  private isUp(name: string): boolean {
    return isRunning(this.graph.instance(name) as InstanceRecord);
  }

  lifecycle(name: string): Lifecycle {
    return new Lifecycle(this.run, this.graph, this.tasks, name);
  }

  /** By target, the links from started instances outside `names` that have the operation. */
  private async neighbours(names: readonly string[], operation: LinkOperation): Promise<Map<string, Link[]>> {
    const pace = pacer();
    const byTarget = new Map(names.map((name) => [name, [] as Link[]]));
    for (const source of this.graph.instances) {
      if (byTarget.has(source.instance) || !isCounted(source)) continue;
      for (const link of this.run.services.templates.linksThatRun(this.graph, source, operation))
        byTarget.get(link.target.instance)?.push(link);
      await pace();
    }
    return byTarget;
  }

  private async runLinks(
    links: readonly Link[] | undefined,
    operation: LinkOperation,
    signal: AbortSignal,
  ): Promise<void> {
    const operations = (links ?? []).flatMap((link) => this.run.services.templates.ofLink(link, operation));
    for (const task of this.tasks.of(operations)) await task.run(signal);
  }
}
