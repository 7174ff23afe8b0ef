import { admitTakeOver } from '../control/door.js';
import type { CountDriver, TargetStatus } from '../drivers/driver.js';
import type { DriverFactory } from '../drivers/drivers.js';
import { hasStatus, setsCount } from '../model/driver-spec.js';
import { type NodeState, withNewTarget } from '../model/node-state.js';
import type { NodeRecord, Topology } from '../model/records.js';
import { secretKeysIn } from '../model/secret-text.js';
import { addressOf } from '../model/target-address.js';
import type { Poll } from '../sources/poller.js';
import type { DeploymentChange } from '../store/change.js';
import type { Store } from '../store/store.js';
import type { Clock } from '../util/clock.js';
import { groupBy } from '../util/collections.js';
import { adoption, hasMoved, SECRET_ADDRESS, staleFor, targetChanged } from '../workflow/adoption.js';
import { deathWatch } from './death-watch.js';
import type { ShadowMeter } from './shadow-meter.js';

interface Services {
  drivers: DriverFactory;
  store: Store;
  clock: Clock;
  meter: ShadowMeter;
}

/** Seconds between looks at a secret in the address of a target that has no status. */
const ADDRESS_INTERVAL = 10;

const LISTS = [
  'ready',
  'unready',
  'draining',
  'protected',
  'addresses',
  'leftListAt',
  'leftList',
  'lastListed',
  'statusFailing',
] as const;
type Lists = Pick<NodeState, (typeof LISTS)[number]>;

/** @param found Undefined where the target did not answer. */
function listsAfter(state: NodeState, found: TargetStatus | undefined, now: number): Lists {
  const earlier = state.ready ? [...state.ready, ...(state.unready ?? [])] : state.lastListed;
  // An old list is not trusted, but it still says which instances have been ready.
  if (!found || found.listFailure)
    return {
      ready: undefined,
      unready: undefined,
      draining: undefined,
      protected: state.protected,
      addresses: state.addresses,
      leftListAt: state.leftListAt,
      leftList: state.leftList,
      lastListed: earlier,
      statusFailing: true,
    };
  const { ready } = found;
  const [wereReady, areReady] = [new Set(earlier), new Set(ready)];
  const failing = [...(found.unready ?? []), ...(found.notReady ?? []).filter((name) => wereReady.has(name))];
  const unready = [...new Set(failing)].filter((name) => !areReady.has(name)).sort();
  // Such a list cannot say whether one that has left it is gone, or is too busy to pass its check.
  const isShort = ready && !found.unready && !found.notReady && ready.length < found.count;
  const hasLeft = earlier?.some((name) => !areReady.has(name));
  const left = [...(state.leftList ?? []), ...wereReady].filter((name) => !areReady.has(name)).slice(-found.count);
  return {
    leftListAt: isShort ? (hasLeft ? now : state.leftListAt) : undefined,
    leftList: isShort && left.length > 0 ? left : undefined,
    ready,
    unready: ready && unready.length > 0 ? unready : undefined,
    draining: found.draining?.length ? found.draining.toSorted() : undefined,
    protected: found.protected?.length ? found.protected.toSorted() : undefined,
    addresses: found.addresses,
    lastListed: undefined,
    statusFailing: undefined,
  };
}

function hasLists(state: NodeState, lists: Lists): boolean {
  return LISTS.every((key) => JSON.stringify(state[key]) === JSON.stringify(lists[key]));
}

function warningsOf({ spec }: NodeRecord, { bounds, warnings = [] }: TargetStatus): string[] {
  const { min, max } = spec.instances;
  if (!bounds || (bounds.min <= min && max <= bounds.max)) return warnings;
  const narrower = `it allows only ${bounds.min} to ${bounds.max} instances, and the node has ${min} to ${max}`;
  return [...warnings, `${narrower}; a step past its bounds fails, so make the two alike`];
}

/** One look at a node's target. `seen` is the node as it was before the target was asked anything. */
async function follow(
  seen: NodeRecord,
  driver: CountDriver,
  { store, clock, meter }: Services,
  signal: AbortSignal,
): Promise<void> {
  const { state } = seen;
  // An execution that ran while the target was being asked makes its answer worthless.
  const update = (body: (change: DeploymentChange, node: NodeRecord) => Promise<unknown>): Promise<unknown> =>
    store.change(seen, async (change) => {
      const node = await change.unchangedNode(seen);
      return node && body(change, node);
    });
  const save = (changes: Partial<NodeState>): Promise<unknown> =>
    update((change, node) => change.saveNode({ ...node, state: { ...node.state, ...changes } }));
  const unanswered = async (error: unknown): Promise<never> => {
    meter.missed(seen);
    const lists = listsAfter(state, undefined, clock.now());
    if (!signal.aborted && !hasLists(state, lists)) await save(lists);
    throw error;
  };

  const target = await driver.identify?.().catch(unanswered);
  if (hasMoved(state, target)) {
    await update(async (change, node) => {
      await change.addEvents(targetChanged(node, SECRET_ADDRESS));
      await change.saveNode({ ...node, state: withNewTarget(node.state, change.now) });
      if (!node.state.shadow) await admitTakeOver(change, node, node.state.count, 'tidemark');
    });
    return;
  }
  if (!driver.status) {
    if (state.statusFailing || (state.target === undefined && target !== undefined))
      await save({ target: state.target ?? target, statusFailing: undefined });
    return;
  }

  const found = await driver.status.read(signal).catch(unanswered);
  const lists = listsAfter(state, found, clock.now());
  const confirms = found.count === state.count && target === state.target && !state.uncertain;
  const isDue = meter.read(seen, found.count, driver.status.interval);
  if (!confirms || isDue || state.backoff?.unread || !hasLists(state, lists))
    await update(async (change, node) => {
      if (staleFor(node.state, found.count, driver, change.now) > 0) return;
      const { state: adopted, events } = adoption(change, meter.credit(node), found.count, target);
      const backoff = adopted.backoff && { ...adopted.backoff, unread: undefined };
      await change.addEvents(...events);
      await change.saveNode({ ...node, state: { ...adopted, ...lists, backoff } });
    });
  if (found.listFailure) throw found.listFailure;
  const warnings = warningsOf(seen, found);
  if (warnings.length > 0) throw new Error(warnings.join('; '));
}

/** Follows the count of each target that can say its own, and the instances of each that can say which have died. */
export function* targetPolls({ deployment, nodes, instances }: Topology, services: Services): Iterable<Poll> {
  const { drivers, store } = services;
  const instancesOf = groupBy(instances, ({ node }) => node);
  for (const node of nodes) {
    const { spec, state } = node;
    if (!(setsCount(spec.driver) || hasStatus(spec.driver)) || state.installedAt === undefined) continue;
    const driver = drivers(spec.driver, deployment);
    if (driver.kind === 'instances') {
      if (driver.watch) yield deathWatch(node, instancesOf.get(node.node) ?? [], driver.watch, store);
    } else if (driver.status || secretKeysIn(addressOf(spec.driver)).length > 0) {
      yield {
        node,
        label: `the target's ${driver.status ? 'status' : 'address'}`,
        source: 'target',
        interval: driver.status?.interval ?? ADDRESS_INTERVAL,
        run: async (signal) => (node.heldBy === undefined ? follow(node, driver, services, signal) : undefined),
      };
    }
  }
}
