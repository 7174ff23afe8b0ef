import { installsInPlace } from '../model/blueprint-spec.js';
import { isLaidOut } from '../model/deployment-spec.js';
import { hasStatus, keepsOnDelete, setsCount } from '../model/driver-spec.js';
import type { DeploymentRecord, NodeRecord } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { reversed, walkGraph } from '../util/graph-walk.js';
import { listNames } from '../util/text.js';
import { scaleInTarget } from './choice.js';
import { type Goal, goalOf, type NodeWork } from './goal.js';
import { healTarget } from './heal-target.js';
import { awaitDrains, drainsOn } from './hold.js';
import { heal, installInPlace, uninstallInPlace } from './in-place.js';
import { resizeCount } from './resize-count.js';
import { resizeInstances } from './resize-instances.js';
import { failureOf, type Run } from './run.js';
import type { NodeOutcome, Outcomes } from './settle.js';

const PARALLEL_NODES = 16;

export interface Assignment {
  node: NodeRecord;
  goal: Goal | string | undefined;
}

/** Scale and heal hold the nodes around theirs too, and have no goal for those. */
export async function assign(change: DeploymentChange, work: NodeWork, held: readonly string[]): Promise<Assignment[]> {
  const wanted = work.workflow === 'scale' || work.workflow === 'heal' ? [work.parameters.node] : held;
  const names = new Set(wanted);
  return (await change.nodes(wanted.length === 1 ? wanted[0] : undefined))
    .filter(({ node }) => names.has(node))
    .map((node) => ({ node, goal: goalOf(work, node) }));
}

export function describeAssignments(assignments: readonly Assignment[]): string {
  const describe = ({ node: { node, spec, state }, goal }: Assignment): string => {
    if (typeof goal !== 'object' || (isLaidOut(spec) && goal.kind !== 'scale' && !goal.heal)) return node;
    // Its count is not known until the target has been read.
    const takesOver =
      (goal.kind === 'install' || goal.choice.take_over) && setsCount(spec.driver) && hasStatus(spec.driver);
    if (takesOver) return `${node} from the count that its target has`;
    if (goal.kind === 'uninstall' && keepsOnDelete(spec.driver)) return `${node} is left at ${state.count}`;
    return goal.heal?.instance ?? `${node} from ${state.count} to ${goal.to}`;
  };
  return listNames(assignments.map(describe), 20);
}

async function reach(run: Run, deployment: DeploymentRecord, { node, goal }: Assignment): Promise<NodeOutcome> {
  if (typeof goal !== 'object') return { failure: goal };
  const driver = run.services.drivers(node.spec.driver, deployment);
  if (goal.heal)
    return {
      failure: await (driver.kind === 'count' ? healTarget(run, driver, node, goal.heal) : heal(run, node, goal.heal)),
    };
  if (driver.kind === 'count') {
    const isScale = goal.kind === 'scale';
    if (isScale && goal.to < node.state.count) return scaleInTarget(run, driver, node, goal);
    return resizeCount(run, driver, node, goal, isScale);
  }
  const drains = goal.kind === 'uninstall' ? await drainsOn(run, [node.node]) : [];
  const outcome = await resizeInstances(run, node, goal);
  if (drains.length === 0) return outcome;
  const failure = await failureOf(() => awaitDrains(run, drains));
  // A drain that fails puts its instances back.
  return failure === undefined ? resizeInstances(run.within('drained'), node, goal) : { failure };
}

/** Does install, uninstall, scale or heal, from wherever an earlier worker left it. */
export async function perform(
  run: Run,
  deployment: DeploymentRecord,
  work: NodeWork,
  assignments: readonly Assignment[],
): Promise<Outcomes> {
  const names = assignments.map(({ node }) => node.node);
  const ignoreFailure = work.workflow === 'uninstall' && work.parameters.ignore_failure === true;
  // A blueprint's instances wait for each other, not for whole nodes, so its nodes stand or fall together.
  if (installsInPlace(deployment.spec) && (work.workflow === 'install' || work.workflow === 'uninstall')) {
    const failure = await (work.workflow === 'install'
      ? installInPlace(run, names)
      : uninstallInPlace(run, names, ignoreFailure));
    return new Map(names.map((name) => [name, { failure }]));
  }

  const outcomes: Outcomes = new Map();
  const byName = new Map(assignments.map((assignment) => [assignment.node.node, assignment]));
  const edges = assignments.flatMap(({ node }) =>
    (node.spec.depends_on ?? []).map((first) => [first, node.node] as const),
  );
  await walkGraph(names, work.workflow === 'uninstall' ? reversed(edges) : edges, PARALLEL_NODES, async (name) => {
    const outcome = await reach(run.within(name), deployment, byName.get(name) as Assignment);
    outcomes.set(name, outcome);
    return outcome.failure === undefined || ignoreFailure;
  });
  return outcomes;
}
