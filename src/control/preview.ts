import { hasStatus, keepsOnDelete, setsCount } from '../model/driver-spec.js';
import { inForce, NEW_TARGET } from '../model/node-state.js';
import type { DeploymentRecord, ExecutionRecord, NodeRecord } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import type { DeploymentChange } from '../store/change.js';
import type { Store } from '../store/store.js';
import type { Problem } from '../util/errors.js';
import type { JsonObject } from '../util/json.js';
import { plural } from '../util/text.js';
import { pacer } from '../util/turns.js';
import { type Applied, type ApplyRequest, applyDocument } from './apply.js';
import { byNode, expectedCount } from './door.js';
import { documentTag } from './etags.js';
import { diffKeys, type KeyChange } from './spec-diff.js';

interface Effect {
  type: 'install' | 'uninstall' | 'scale' | 'retarget' | 'pin_moved' | 'group_kept' | 'group_replaced';
  name: string;
  from?: number;
  to?: number;
  message: string;
}

interface Preview {
  outcome: Applied['outcome'];
  etag: string | null;
  shadow: boolean;
  changes: KeyChange[];
  effects: Effect[];
  warnings: Problem[];
}

interface Moment {
  deployment: DeploymentRecord;
  nodes: NodeRecord[];
  active: ExecutionRecord[];
}

/** Thrown to roll the transaction back. */
class Rehearsed {
  constructor(
    readonly before: Moment,
    readonly after: Moment,
    readonly applied: Applied,
  ) {}
}

async function momentOf(change: DeploymentChange): Promise<Moment> {
  return { deployment: change.deployment, nodes: await change.nodes(), active: await change.executions.active() };
}

function keysOf({ spec, baseDir, private: isPrivate, authGroups }: DeploymentRecord): JsonObject {
  const settings = { base_dir: baseDir, visibility: isPrivate ? 'private' : 'tenant', auth_groups: authGroups };
  return JSON.parse(JSON.stringify({ ...spec, ...settings }));
}

function nodeEffects({ before, after, applied }: Rehearsed, now: number): Effect[] {
  const earlierNodes = new Map(before.nodes.map((node) => [node.node, node]));
  const [activeBefore, activeAfter, started] = [
    byNode(before.active),
    byNode(after.active),
    byNode(applied.executions),
  ];
  return after.nodes.flatMap((node) => {
    const name = node.node;
    const earlier = earlierNodes.get(name);
    const expected = earlier && expectedCount(earlier, activeBefore(name));
    const from = expected ?? 0;
    const to = expectedCount(node, activeAfter(name)) ?? 0;
    const watched = after.deployment.spec.shadow && {
      install: `${name} is watched from the count that its target has`,
      uninstall: `${name} is no longer watched`,
    };
    const messages = {
      install:
        setsCount(node.spec.driver) && hasStatus(node.spec.driver)
          ? `${name} is taken over at the count that its target has, or set to ${plural(to, 'instance')} if that is 0`
          : `${name} is installed, with ${plural(to, 'instance')}`,
      uninstall: keepsOnDelete(node.spec.driver)
        ? `${name} is uninstalled, and its target is left at ${plural(from, 'instance')}`
        : `${name} is uninstalled, with its ${plural(from, 'instance')}`,
      scale: `${name} goes from ${from} to ${plural(to, 'instance')}, into its bounds`,
      ...watched,
    };
    const effects = (['install', 'uninstall', 'scale'] as const)
      .filter((type) => started(name).some(({ workflow }) => workflow === type))
      // An install also holds the nodes that it waits for, whose own install is already under way.
      .filter((type) => type !== 'install' || expected === undefined)
      // The scale that takes over a new target may leave the count as it is.
      .filter((type) => type !== 'scale' || from !== to)
      .map((type): Effect => ({ type, name, ...(!watched && { from, to }), message: messages[type] }));
    const again = node.state.target === NEW_TARGET && started(name).some(({ workflow }) => workflow === 'scale');
    const message = applied.retargeted?.get(name) ?? (again && `the new target of ${name} is tried again`);
    if (message) effects.unshift({ type: 'retarget', name, message });
    const [was, is] = [earlier, node].map((each) => inForce(each?.state.pin, now)?.count);
    if (was !== is)
      effects.push({
        type: 'pin_moved',
        name,
        from: was,
        to: is,
        message: `the pin of ${name} moves from ${was} to ${is}`,
      });
    return effects;
  });
}

function groupEffects({ before, after }: Rehearsed): Effect[] {
  const kept = new Set(after.deployment.attachedGroups);
  return before.deployment.attachedGroups.map((name) =>
    kept.has(name)
      ? { type: 'group_kept', name, message: `group ${name} was attached alone, and stays` }
      : {
          type: 'group_replaced',
          name,
          message: `group ${name} was attached alone, and the document's takes its place`,
        },
  );
}

/** Applies the document and rolls it back, so that what is refused or done here is just what `apply` would. */
export async function previewDocument(
  store: Store,
  ref: DeploymentRef,
  request: ApplyRequest,
  now: number,
): Promise<Preview> {
  const rehearse: Store['change'] = (target, body, initial) =>
    store.change(
      target,
      async (change) => {
        const before = await momentOf(change);
        const applied = (await body(change)) as Applied;
        throw new Rehearsed(before, await momentOf(change), applied);
      },
      initial,
    );
  const rehearsed: unknown = await applyDocument({ change: rehearse }, ref, request, now).catch(
    (thrown: unknown) => thrown,
  );
  if (!(rehearsed instanceof Rehearsed)) throw rehearsed;

  const { outcome, warnings } = rehearsed.applied;
  const pace = pacer();
  const before = outcome === 'created' ? undefined : keysOf(rehearsed.before.deployment);
  const { deployment } = rehearsed.after;
  const restricted = deployment.private || deployment.authGroups.length > 0;
  const written = {
    ...(request.input.value as object),
    shadow: true,
    ...(restricted && { visibility: true, auth_groups: true }),
  };
  await pace();
  const after = keysOf(deployment);
  await pace();
  const changes = await diffKeys(before, after, written);
  await pace();
  const effects = [...nodeEffects(rehearsed, now), ...groupEffects(rehearsed)];
  const etag = outcome === 'created' ? null : documentTag(rehearsed.before.deployment);
  return { outcome, etag, shadow: deployment.spec.shadow === true, changes, effects, warnings };
}
