import { distinct } from '../../util/collections.js';
import { listNames, quote } from '../../util/text.js';
import { type CountChange, CountDiffers, FatalDriverError } from '../driver.js';
import type { HeatSpec } from './definition.js';
import { type Group, type Member, readGroup } from './group.js';
import { planRemovals } from './removals.js';
import type { Session } from './session.js';
import {
  findStack,
  isBusy,
  isFailed,
  markResource,
  type Resource,
  readAttributes,
  readStack,
  troubleOf,
  updateStack,
} from './stack.js';
import { describeFixedSize } from './template.js';

/* Each change of a group is an update of its whole stack. It begins once the stack is at rest, and lasts until it is again. */

type Target = Pick<HeatSpec, 'stack' | 'group'>;

/** Seconds to wait for someone else's work. A scale-in soon goes back to the workflow, which checks that it is still wanted. */
const PATIENCE = { in: 15, out: 300 };
const LONGEST_PAUSE = 10;

/** @param patience Seconds to wait for a group that is found so. */
async function atRest(
  session: Session,
  path: string,
  name: string | undefined,
  patience: (group: Group) => number,
): Promise<Group> {
  let group = await readGroup(session, path, name);
  for (let waited = 0, pause = 1; group.busy; waited += pause, pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    const { stack } = group;
    if (waited >= patience(group)) {
      const work = isBusy(stack) ? stack.status : `the members of ${quote(group.name)} are changing`;
      throw new Error(`the stack ${quote(stack.name)} is still busy after ${waited} s: ${work}`);
    }
    await session.sleep(pause);
    // While the stack is busy, one request says enough.
    if (!isBusy(stack) || !isBusy(await readStack(session, path))) group = await readGroup(session, path, name);
  }
  return group;
}

/** Whether an update would destroy it and make it anew. A nested stack is mended in place, unless it was marked by hand. */
function wouldBeReplaced(resource: Resource, { stack }: Group): boolean {
  if (!isFailed(resource) || resource.status === 'CREATE_FAILED') return false;
  return resource.nested === undefined || (resource.status === 'CHECK_FAILED' && stack.status !== 'CHECK_FAILED');
}

/** Why the group cannot be given any size now. */
export function hindranceOf(group: Group): string | undefined {
  const { stack, size, resources } = group;
  if (!size) return describeFixedSize(group);
  if (stack.status.startsWith('SUSPEND_')) return `the stack ${quote(stack.name)} is ${stack.status}; resume it`;
  const doomed = resources.find((resource) => wouldBeReplaced(resource, group));
  return (
    doomed &&
    `the resource ${quote(doomed.name)} is ${doomed.status}, and an update might replace it; repair the stack ${quote(stack.name)} first`
  );
}

/** After a failed update or a signal, the parameter still asks for another size. */
export function isSettled({ count, size, stack }: Group): boolean {
  return size?.value === count && !isFailed(stack);
}

function checkUpdatable(group: Group): void {
  const hindrance = hindranceOf(group);
  if (hindrance) throw new FatalDriverError(hindrance);
}

/** Waits for the update that has been accepted, and throws Heat's reason where it fails. */
async function awaitSize(session: Session, { stack, name }: Group, to: number): Promise<void> {
  const { stack: after, count } = await atRest(session, stack.path, name, () => Number.POSITIVE_INFINITY);
  const trouble = await troubleOf(session, after);
  if (trouble) throw new FatalDriverError(`${quote(name)} has ${count} of ${to} members, and ${trouble}`);
  // Of two updates that are sent at the same moment, Heat may accept both and carry out one.
  if (count !== to) throw new Error(`${quote(name)} has ${count} members after the update to ${to}`);
}

/** The names that were removed before are given again, or a group whose mode is `update` would bring them back. */
async function removalParameter(session: Session, group: Group, going: readonly Member[]): Promise<object> {
  if (!group.removal || going.length === 0) return {};
  const resource = group.resources.find(({ name }) => name === group.name) as Resource;
  const { removed_rsrc_list: earlier } = await readAttributes(session, resource);
  const names = distinct([...(Array.isArray(earlier) ? earlier : []), ...going.map(({ name }) => name)]);
  return { [group.removal.parameter]: group.removal.holdsPolicies ? [{ resource_list: names }] : names };
}

async function update(session: Session, group: Group, to: number, going: readonly Member[] = []): Promise<void> {
  const parameters = { ...(await removalParameter(session, group, going)), [group.size?.parameter as string]: to };
  const marked = group.kind === 'scaling' ? going.filter((member) => !isFailed(member)) : [];
  try {
    for (const member of marked) await markResource(session, member, 'Tidemark has chosen it for a scale-in');
    await updateStack(session, group.stack, parameters);
  } catch (error) {
    // A mark that stayed would have the next update replace a sound member. One that cannot be taken off shows in the status.
    if (session.updates === 0) for (const member of marked) await markResource(session, member).catch(() => undefined);
    throw error;
  }
  await awaitSize(session, group, to);
}

export async function resize(session: Session, target: Target, { to, expected, choice }: CountChange): Promise<void> {
  // An update to the same size may be this change's own, from before a restart.
  const patience = ({ count }: Group): number =>
    count === to ? Number.POSITIVE_INFINITY : PATIENCE[to < count ? 'in' : 'out'];
  const group = await atRest(session, await findStack(session, target.stack), target.group, patience);
  const { name, count, bounds } = group;
  if (expected !== undefined && ![expected, to].includes(count)) throw new CountDiffers(count);
  if (count === to && isSettled(group)) return;
  checkUpdatable(group);
  if (bounds && (to < bounds.min || to > bounds.max)) {
    const bound = to < bounds.min ? `min_size is ${bounds.min}` : `max_size is ${bounds.max}`;
    throw new FatalDriverError(`${quote(name)} cannot go to ${to}, as its ${bound}`);
  }
  const { named, ignored } = planRemovals(group, to, choice);
  if (ignored.length > 0)
    await choice?.warn(
      `Heat removes the highest numbers, and not ${listNames(ignored.map(({ instance }) => instance))}, since the removal_policies of ${quote(name)} have no parameter`,
    );
  await update(session, group, to, named);
}

async function updatableGroup(session: Session, target: Target): Promise<Group> {
  const group = await atRest(session, await findStack(session, target.stack), target.group, () => PATIENCE.out);
  checkUpdatable(group);
  return group;
}

export async function markUnhealthy(session: Session, target: Target, instance: string): Promise<void> {
  const { members } = await updatableGroup(session, target);
  const sick = members.find((member) => member.instance === instance);
  if (!sick) throw new FatalDriverError(`${instance} is gone`);
  await markResource(session, sick, 'Tidemark is healing it');
}

/** The size that it sends is the number of members, since a signal may have left the parameter behind. */
export async function replaceUnhealthy(session: Session, target: Target): Promise<void> {
  const group = await updatableGroup(session, target);
  if (group.members.some(isFailed)) await update(session, group, group.members.length);
}
