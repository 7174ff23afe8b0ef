import { setsCount } from '../model/driver-spec.js';
import { LIMITS } from '../model/limits.js';
import { inForce } from '../model/node-state.js';
import type { NodeRecord, Protection } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { formatDuration } from '../util/duration.js';
import { TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';

/** An instance that hangs or crashes must not stay protected for good, so its own protection always ends. */
const OWN_SECONDS = 3600;
const LONGEST_OWN_SECONDS = 48 * 3600;

export interface ProtectionRequest {
  instance: string;
  /** Needed only under a count driver whose target lists no instances, in a deployment with several such nodes. */
  node?: string;
  by: string;
  /** Whether the instance itself asks. */
  own: boolean;
  for?: number;
  reason?: string;
}

/** Under a count driver there are no records, so the target's lists say whose instance it is. */
async function nodeOf(change: DeploymentChange, { instance, node }: ProtectionRequest): Promise<NodeRecord> {
  const record = await change.instance(instance);
  if (record && (node ?? record.node) === record.node) return change.node(record.node);
  const nodes = (node === undefined ? await change.nodes() : [await change.node(node)]).filter(
    ({ spec, state }) => setsCount(spec.driver) && state.installedAt !== undefined,
  );
  const knowing = nodes.filter(({ state: { ready = [], unready = [], draining = [] }, protections = [] }) =>
    [...ready, ...unready, ...draining, ...protections.map((each) => each.instance)].includes(instance),
  );
  const [found, another] =
    knowing.length > 0 ? knowing : nodes.filter(({ state }) => node !== undefined || !state.ready);
  if (!found) throw new TidemarkError('not_found_error', `there is no instance ${quote(instance)}`);
  if (another)
    throw new TidemarkError(
      'bad_parameters_error',
      `${quote(instance)} may be an instance of ${found.node} or of ${another.node}; name the node`,
    );
  return found;
}

/** Those in force, without the one that the request replaces or lifts. */
function others({ protections = [] }: NodeRecord, isMeant: (each: Protection) => boolean, now: number): Protection[] {
  return protections.filter((each) => inForce(each, now) && !isMeant(each));
}

/** Keeps scale-ins from removing an instance. Asking again starts the time afresh. */
export async function protect(change: DeploymentChange, request: ProtectionRequest): Promise<[string, Protection]> {
  const { instance, by, own, reason, for: length = own ? OWN_SECONDS : undefined } = request;
  const { now } = change;
  if (own && (length as number) > LONGEST_OWN_SECONDS)
    throw new TidemarkError(
      'bad_parameters_error',
      `for: an instance may protect itself for at most ${formatDuration(LONGEST_OWN_SECONDS)} at a time`,
    );
  const node = await nodeOf(change, request);
  if ((await change.instance(instance))?.drain || node.state.draining?.includes(instance))
    throw new TidemarkError('conflict_error', `${instance} is already draining, so it cannot be protected`);
  const kept = others(node, (each) => each.instance === instance && Boolean(each.own) === own, now);
  if (kept.length >= 2 * LIMITS.instancesPerNode)
    throw new TidemarkError('bad_parameters_error', `node "${node.node}" has too many protected instances`);
  const until = length === undefined ? undefined : now + length;
  const protection: Protection = { instance, by, reason, since: now, until, ...(own && { own }) };
  await change.saveProtections(node.node, [...kept, protection]);
  // A worker may do this for each job, which would bury the other events.
  if (!own) {
    const how = `${length === undefined ? '' : ` for ${formatDuration(length)}`}${reason ? `: ${reason}` : ''}`;
    const message = `${by} protected ${instance} from scale-in${how}`;
    await change.addEvents({ type: 'instance_protected', node: node.node, instance, message });
  }
  return [node.node, protection];
}

/** An operator lifts the instance's own protection too, and the instance only its own. False where there was none. */
export async function unprotect(change: DeploymentChange, request: ProtectionRequest): Promise<boolean> {
  const { instance, by, own } = request;
  const node = await nodeOf(change, request);
  const isMeant = (each: Protection): boolean => each.instance === instance && (!own || each.own === true);
  if (!node.protections?.some((each) => isMeant(each) && inForce(each, change.now))) return false;
  await change.saveProtections(node.node, others(node, isMeant, change.now));
  const message = `${by} lifted the protection of ${instance}`;
  if (!own) await change.addEvents({ type: 'instance_unprotected', node: node.node, instance, message });
  return true;
}
