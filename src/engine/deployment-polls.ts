import type { DriverFactory } from '../drivers/drivers.js';
import type { Intake } from '../ingest/intake.js';
import type { Topology } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { fleetPolls } from '../sources/fleet-polls.js';
import { type Poll, Poller, type PollMaker } from '../sources/poller.js';
import { instancePolls, queryPolls } from '../sources/source-polls.js';
import type { Catalog } from '../store/catalog.js';
import type { Secrets } from '../store/secrets.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import type { Clock } from '../util/clock.js';
import { ShadowMeter } from './shadow-meter.js';
import { targetPolls } from './target-poller.js';

interface PollServices {
  catalog: Catalog;
  /** Whether this process evaluates the deployment. */
  owns(ref: DeploymentRef): boolean;
  intake: Intake;
  drivers: DriverFactory;
  store: Store;
  outbound: OutboundPolicy;
  secrets: Secrets;
}

interface Polling extends Pick<Poller, 'failuresOf' | 'stop'> {
  /** Call it when `owns` has come to answer differently. */
  followOwnership(): void;
}

/** Marks each poll with its node's driver, so that an edit of that takes effect at once. */
function* madeFromDriver({ deployment, nodes }: Topology, polls: Iterable<Poll>): Iterable<Poll> {
  let byNode: Map<string, string> | undefined;
  for (const poll of polls) {
    byNode ??= new Map(nodes.map(({ node, spec }) => [node, JSON.stringify([deployment.createdAt, spec.driver])]));
    poll.settings ??= byNode.get(poll.node.node);
    yield poll;
  }
}

function makersOf(topology: Topology, services: PollServices, clock: Clock, meter: ShadowMeter): PollMaker[] {
  const { intake, outbound, secrets, drivers, store } = services;
  return [
    () => instancePolls(topology, { intake, outbound, secrets, clock }),
    () => queryPolls(topology, { intake, outbound, secrets, clock }),
    () => fleetPolls(topology, { intake, outbound, secrets, clock }),
    () => madeFromDriver(topology, targetPolls(topology, { drivers, store, clock, meter })),
  ];
}

/** Polls for every deployment that this process evaluates, as the catalog has it. */
export function startPolling(services: PollServices, runtime: Runtime): Polling {
  const { catalog, store } = services;
  const poller = new Poller((...events) => store.note([], events), runtime);
  const followed = new Map<string, { topology: Topology; meter: ShadowMeter }>();
  const follow = (ref: DeploymentRef, topology: Topology | undefined): void => {
    const key = deploymentKey(ref);
    const owned = services.owns(ref) ? topology : undefined;
    const earlier = followed.get(key);
    if (owned === earlier?.topology) return;
    const meter = earlier?.meter ?? new ShadowMeter(runtime.clock);
    if (owned) followed.set(key, { topology: owned, meter });
    else followed.delete(key);
    poller.follow(ref, owned ? makersOf(owned, services, runtime.clock, meter) : []);
  };
  const followOwnership = (): void => {
    for (const topology of catalog.all()) follow(topology.deployment, topology);
  };
  catalog.subscribe(follow);
  followOwnership();
  poller.start();
  return { followOwnership, failuresOf: (node) => poller.failuresOf(node), stop: () => poller.stop() };
}
