import type { Groups } from '../model/group-spec.js';
import type { ReasonText } from '../model/records.js';
import { type JudgeContext, senderOf } from '../policy/events/judge.js';
import type { TriggerPolicy } from '../policy/events/trigger-policy.js';
import { decides, definitionOf } from '../policy/list.js';
import type { SimulatedNode } from './simulated-node.js';

export interface SimulatedHeal {
  time: number;
  node: string;
  instance: string;
  reasons: ReasonText[];
  /** Present where a dry-run group would have healed, and the instance stayed. */
  dry_run?: true;
}

interface Watcher {
  name: string;
  metric: string;
  dryRun: boolean;
  nodes: SimulatedNode[];
  logic: TriggerPolicy;
  context: JudgeContext;
  /** The sum of its nodes' versions when `context` was made. */
  version: number;
  /** The instances that a dry run asked for at the last evaluation. Each silence is told once. */
  asked: string[];
}

/** The heal policies of some simulated nodes. They decide with the same code as on a server. */
export class SimulatedHeals {
  private readonly watchers: Watcher[];

  /** @param rebuilds Whether a healed instance boots and warms up again. Otherwise a heal changes no other decision. */
  constructor(
    groups: Groups,
    simulated: readonly SimulatedNode[],
    start: number,
    private readonly rebuilds = false,
  ) {
    const byName = new Map(simulated.map((node) => [node.name, node]));
    this.watchers = Object.entries(groups).flatMap(([group, { members, dry_run: dryRun, policies }]) =>
      Object.entries(policies).flatMap(([key, policy]) => {
        const nodes = [...new Set(members)].flatMap((member) => byName.get(member) ?? []);
        if (nodes.length === 0 || !decides(policy, 'repairs')) return [];
        const logic = definitionOf(policy).watch(policy);
        const context = { members: new Map(), settledAt: start, listeningSince: start };
        return { name: `${group}.${key}`, metric: policy.metric, dryRun, nodes, logic, context, version: 0, asked: [] };
      }),
    );
  }

  /** The signs of life. */
  get metrics(): string[] {
    return [...new Set(this.watchers.map(({ metric }) => metric))];
  }

  take(nodeName: string, instance: string | undefined, metric: string, time: number): void {
    for (const watcher of this.watchers) {
      if (watcher.metric !== metric || instance === undefined) continue;
      const context = contextOf(watcher);
      const member = context.members.get(instance);
      if (member?.nodeName === nodeName)
        watcher.logic.judge.take({ nodeName, member, metric, service: metric, time, value: 0, arrival: time }, context);
    }
  }

  /** At most one heal for each policy. */
  evaluate(now: number): SimulatedHeal[] {
    return this.watchers.flatMap((watcher) => {
      const { name, dryRun, nodes, logic, asked } = watcher;
      const context = contextOf(watcher);
      const due = logic.judge.requests(context, now).filter(({ withheld }) => withheld === undefined);
      const request = due.find(({ signal }) => !asked.includes(senderOf(signal)));
      const instance = request && senderOf(request.signal);
      if (dryRun)
        watcher.asked = due
          .map(({ signal }) => senderOf(signal))
          .filter((each) => each === instance || asked.includes(each));
      const node = nodes.find((each) => each.name === request?.signal.nodeName);
      if (!request || !instance || !node) return [];
      const reasons = [{ code: logic.reasonCode, message: `${name}: ${request.message}` }];
      const heal = { time: now, node: node.name, instance, reasons };
      if (dryRun) return { ...heal, dry_run: true };
      const states = logic.afterFiring(
        request,
        new Map([[node.name, node.state]]),
        (each) => context.members.has(each),
        now,
      );
      node.state = states.get(node.name) ?? node.state;
      if (this.rebuilds) node.rebuild(instance, now);
      else node.noteRebuilt(instance, now);
      return heal;
    });
  }

  /** Each policy's state in a sentence, as `explain` gives it. */
  explain(now: number): string[] {
    return this.watchers.map((watcher) => {
      const state = watcher.logic.judge.describe(contextOf(watcher), now);
      return `${watcher.name}${watcher.dryRun ? ' (dry run)' : ''}: ${state}`;
    });
  }
}

function contextOf(watcher: Watcher): JudgeContext {
  const version = watcher.nodes.reduce((sum, node) => sum + node.version, 0);
  if (version !== watcher.version) {
    const members = watcher.nodes.flatMap((node) => node.members());
    watcher.version = version;
    watcher.context = { ...watcher.context, members: new Map(members.map((member) => [member.instance, member])) };
    watcher.logic.judge.follow(watcher.context, true);
  }
  return watcher.context;
}
