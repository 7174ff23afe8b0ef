import { isDeepStrictEqual } from 'node:util';
import { DRIVERS } from '../drivers/list.js';
import { own } from '../util/text.js';
import type { Implementation, Operations } from './blueprint-spec.js';
import { declarationsOf } from './blueprint-spec.js';
import type { DeploymentSpec, NodeSpec } from './deployment-spec.js';
import { RUNS_COMMANDS } from './driver-parts.js';
import { isMissing } from './driver-spec.js';
import type { NodeRecord } from './records.js';
import { sourcesOf } from './source-spec.js';

/* Which parts of a deployment run commands or modules, or use the server's credentials, and so need the `run_code` permission. */

export function isCode({ kind }: Implementation): boolean {
  return kind !== 'webhook' && kind !== 'unbound';
}

function runs(operations: Operations): boolean {
  return Object.values(operations).some((operation) => operation && isCode(operation.implementation));
}

/** Says what a node with this driver does with the server's own powers, if anything. */
export function powerOf(driver: NodeSpec['driver']): string | undefined {
  if (isMissing(driver)) return `uses the driver "${driver.type}", whose plug-in is not loaded`;
  if (driver.type !== 'blueprint') return DRIVERS.get(driver.type)?.power(driver);
  const commands =
    runs(driver.operations) ||
    driver.relationships.some((link) => runs(link.source_operations) || runs(link.target_operations));
  return commands ? RUNS_COMMANDS : undefined;
}

/** Names the first such node. The stored ones count, since one that the document has dropped still has commands to run. */
export function codeAmong(nodes: readonly Pick<NodeRecord, 'node' | 'spec'>[]): string | undefined {
  const found = nodes.find(({ spec }) => powerOf(spec.driver));
  return found && `node "${found.node}" ${powerOf(found.spec.driver)}`;
}

/** Names the first such part. Given `before`, a node whose driver is as it was there is passed over. */
export function codeIn(spec: DeploymentSpec, before?: DeploymentSpec): string | undefined {
  const asStored = (node: NodeSpec): unknown => JSON.parse(JSON.stringify(node.driver));
  const isNew = (node: NodeSpec, earlier: NodeSpec | undefined): boolean =>
    !earlier || !isDeepStrictEqual(asStored(node), asStored(earlier));
  const [node, nodeSpec] =
    Object.entries(spec.nodes).find(
      ([name, each]) => powerOf(each.driver) && isNew(each, before && own(before.nodes, name)),
    ) ?? [];
  const [workflow] =
    Object.entries(declarationsOf(spec).workflows).find(([, { implementation }]) => implementation.kind === 'module') ??
    [];
  if (nodeSpec) return `node "${node}" ${powerOf(nodeSpec.driver)}`;
  return workflow && `workflow "${workflow}" runs a module on the server`;
}

/** Names the first source that needs the permission, and is not in the same place in `before`. */
export function codeInSources(spec: DeploymentSpec, before?: DeploymentSpec): string | undefined {
  for (const [name, node] of Object.entries(spec.nodes)) {
    for (const use of sourcesOf(node)) {
      const power = use.source?.power(use.spec);
      const earlier = power && before && own(before.nodes, name);
      const known = earlier ? sourcesOf(earlier).find(({ path }) => path === use.path) : undefined;
      if (power && !isDeepStrictEqual(known?.spec, use.spec)) return `node "${name}" ${power}`;
    }
  }
  return undefined;
}
