import type { Groups } from '../model/group-spec.js';
import type { ReasonText } from '../model/records.js';
import { repairRulesOf } from '../model/trigger-rules.js';
import { definitionOf } from '../policy/list.js';
import { TriggerLoop } from '../policy/trigger-loop.js';
import { type ConcernedNode, senderOf } from '../policy/trigger-policy.js';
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
  metric: string;
  nodes: SimulatedNode[];
  loop: TriggerLoop<ConcernedNode>;
  /** The sum of its nodes' versions when the loop last followed them. */
  version: number;
}

const NO_DEPLOYMENT = { tenant: '', deployment: '' };

/** The loop, up to date with its nodes. */
function loopOf(watcher: Watcher, now: number): Watcher['loop'] {
  const { nodes, loop } = watcher;
  const version = nodes.reduce((sum, node) => sum + node.version, 0);
  if (version === watcher.version) return loop;
  watcher.version = version;
  const members = new Map(nodes.flatMap((node) => node.members()).map((member) => [member.instance, member]));
  const states = new Map(nodes.map(({ name, state }) => [name, state]));
  loop.follow({ members, nodes: nodes.map(({ state }) => ({ state })), states }, now);
  return loop;
}

/** The heal policies of some simulated nodes. Each runs on the loop that a server uses. */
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
    this.watchers = Object.entries(groups)
      .flatMap(([name, group]) => repairRulesOf(name, group, (member) => (byName.has(member) ? [member] : [])))
      .filter(({ members }) => members.length > 0)
      .map((rule) => ({
        metric: rule.spec.metric,
        nodes: rule.members.flatMap((member) => byName.get(member) ?? []),
        loop: new TriggerLoop(rule, NO_DEPLOYMENT, definitionOf(rule.spec).watch(rule.spec, rule.members), start),
        version: 0,
      }));
  }

  /** The signs of life. */
  get metrics(): string[] {
    return [...new Set(this.watchers.map(({ metric }) => metric))];
  }

  take(node: string, instance: string | undefined, metric: string, time: number): void {
    for (const watcher of this.watchers)
      loopOf(watcher, time).take({ ...NO_DEPLOYMENT, node, instance, metric, time, value: 0 }, time);
  }

  /** At most one heal for each policy. */
  evaluate(now: number): SimulatedHeal[] {
    return this.watchers.flatMap((watcher) => {
      const loop = loopOf(watcher, now);
      const request = loop.tick(now, [])?.request;
      const node = watcher.nodes.find(({ name }) => name === request?.signal.nodeName);
      if (!request || !node) return [];
      loop.fired(request, now);
      const { rule, logic } = loop;
      const instance = senderOf(request.signal);
      const reasons = [{ code: logic.reasonCode, message: `${rule.name}: ${request.message}` }];
      const heal = { time: now, node: node.name, instance, reasons };
      if (rule.dryRun) return { ...heal, dry_run: true };
      const present = new Set(node.members().map((member) => member.instance));
      const states = logic.afterFiring(request, new Map([[node.name, node.state]]), (name) => present.has(name), now);
      node.state = states.get(node.name) ?? node.state;
      if (this.rebuilds) node.rebuild(instance, now);
      else node.noteRebuilt(instance, now);
      return heal;
    });
  }

  /** Each policy's state in a sentence, as `explain` gives it. */
  explain(now: number): string[] {
    return this.watchers.flatMap((watcher) => loopOf(watcher, now).explain(now)).map(({ message }) => message);
  }
}
