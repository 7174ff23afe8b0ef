import { admit } from '../control/door.js';
import type { InstanceDriver } from '../drivers/driver.js';
import { hasRecovered } from '../model/incidents.js';
import type { NodeState } from '../model/node-state.js';
import { type InstanceRecord, isCounted, type NodeRecord, type Properties } from '../model/records.js';
import type { Poll } from '../sources/poller.js';
import type { DeploymentChange } from '../store/change.js';
import type { Store } from '../store/store.js';
import { own } from '../util/text.js';
import { forgetCrashes, type Noted } from '../workflow/incidents.js';
import { isOnItsWayUp } from '../workflow/lifecycle.js';

const FIRST_PAUSE = 5;
const LONGEST_PAUSE = 300;
/** An instance that has lasted this long since its last heal starts with a clean record. */
const STABLE_AFTER = 600;

type Heal = NonNullable<NodeState['heals']>[string];

/** A heal of an earlier instance with the same name does not count. */
function lastHeal({ heals = {} }: NodeState, { instance, createdAt }: InstanceRecord): Heal | undefined {
  const heal = own(heals, instance);
  return heal && heal.at >= createdAt ? heal : undefined;
}

/** 5 s after one heal, 10 s after two in a row, and so on up to 5 min. */
function nextHealAt(heal: Heal | undefined): number {
  return heal ? heal.at + Math.min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** (heal.attempts - 1)) : 0;
}

/** A heal holds its node, so there is one at a time: of the instance that has been due the longest. */
async function healOne(change: DeploymentChange, seen: NodeRecord, faults: ReadonlyMap<string, string>): Promise<void> {
  const node = await change.unchangedNode(seen);
  if (!node || (await change.inMaintenance())) return;
  const { now } = change;
  const instances = await change.instances(node.node);
  const dueAt = (record: InstanceRecord): number => nextHealAt(lastHeal(node.state, record));
  const [sick] = instances.filter(({ instance }) => faults.has(instance)).sort((a, b) => dueAt(a) - dueAt(b));
  if (!sick || now < dueAt(sick)) return;

  const { instance } = sick;
  const fault = faults.get(instance) as string;
  const last = lastHeal(node.state, sick);
  const kept = Object.entries(node.state.heals ?? {}).filter(([name]) =>
    instances.some((each) => each.instance === name),
  );
  const attempts = (last && now < last.at + STABLE_AFTER ? last.attempts : 0) + 1;
  const heals = { ...Object.fromEntries(kept), [instance]: { at: now, attempts } };
  await change.saveNode({ ...node, state: { ...node.state, heals } });
  const parameters = { node: node.node, instance, diagnose_value: fault, ignore_failure: false };
  const execution = await admit(change, { workflow: 'heal', parameters }, [node], { by: 'policy', queue: true });
  await change.addEvents({
    type: 'instance_restarting',
    level: 'warning',
    node: node.node,
    instance,
    executionId: execution.id,
    workflow: 'heal',
    message: `replacing ${instance}: ${fault}`,
  });
}

/** Stores what was learnt of a sound instance, unless it has changed since `seen` was read. */
function amend(store: Store, seen: InstanceRecord, { properties, events }: Noted): Promise<void> {
  return store.change(seen, async (change) => {
    const current = await change.instance(seen.instance);
    if (current?.version !== seen.version || current.createdAt !== seen.createdAt) return;
    await change.addEvents(...events);
    await change.saveInstance({ ...current, properties });
  });
}

function noteMove({ node, instance, properties }: InstanceRecord, changed: Properties): Noted {
  const message = `${instance} has a new address: ${[changed.ip, changed.port].filter(Boolean).join(':')}`;
  return { properties: { ...properties, ...changed }, events: [{ type: 'instance_updated', node, instance, message }] };
}

/** Heals the instances that their target finds dead, and those that a failed heal left half made. */
export function deathWatch(
  node: NodeRecord,
  all: readonly InstanceRecord[],
  watch: NonNullable<InstanceDriver['watch']>,
  store: Store,
): Poll {
  const run = async (signal: AbortSignal): Promise<void> => {
    if (node.heldBy !== undefined) return;
    const instances = all.filter((instance) => instance.node === node.node);
    const faults = await watch.faults(instances.filter(isCounted), signal, (record, properties) =>
      amend(store, record, noteMove(record, properties)),
    );
    for (const record of instances)
      if (!faults.has(record.instance) && hasRecovered(record, store.clock.now()))
        await amend(store, record, forgetCrashes(record));
    for (const record of instances)
      if (!isCounted(record) && isOnItsWayUp(record) && lastHeal(node.state, record))
        faults.set(record.instance, 'it has not come back yet');
    if (faults.size > 0) await store.change(node, (change) => healOne(change, node, faults));
  };
  return { node, label: "the instances' status", source: 'target', interval: watch.interval, run };
}
