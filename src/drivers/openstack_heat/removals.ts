import { distinct } from '../../util/collections.js';
import { listNames } from '../../util/text.js';
import { FatalDriverError, type InstanceChoice } from '../driver.js';
import type { Group, Member } from './group.js';
import { isFailed } from './stack.js';

export interface Removals {
  /** Those that Heat has to be told of. Empty where its own choice is the right one. */
  named: Member[];
  /** Those that were chosen, and that Heat cannot be told of. */
  ignored: Member[];
}

type Members = Pick<Group, 'kind' | 'members' | 'removal'>;

/** A resource group drops its highest numbers. A scaling group drops failed members, and then the oldest. */
function inHeatsOrder({ kind, members }: Members): Member[] {
  if (kind === 'resource') return members.toSorted((a, b) => Number(b.name) - Number(a.name));
  const rank = (member: Member): string => `${isFailed(member) ? 0 : 1} ${member.createdAt} ${member.name}`;
  return members.toSorted((a, b) => (rank(a) < rank(b) ? -1 : 1));
}

function refuse(members: readonly Member[], why: string): void {
  if (members.length > 0)
    throw new FatalDriverError(`${listNames(members.map(({ instance }) => instance))} must stay, and ${why}`);
}

/** It goes by the group as it is now, so what an earlier attempt has marked or removed is not counted again. */
export function planRemovals(
  group: Members,
  to: number,
  { remove = [], keep = [] }: Partial<Pick<InstanceChoice, 'remove' | 'keep'>> = {},
): Removals {
  const order = inHeatsOrder(group);
  const excess = Math.max(0, order.length - to);
  const mustStay = ({ instance }: Member): boolean => keep.includes(instance);
  refuse(order.filter(isFailed).filter(mustStay), 'any update replaces a member that has failed');

  const chosen = remove.flatMap((instance) => order.find((member) => member.instance === instance) ?? []);
  const missing = order.filter(({ state }) => state === 'missing');
  const going = distinct([...missing, ...chosen, ...order.filter(isFailed), ...order])
    .filter((member) => !mustStay(member))
    .slice(0, excess);
  const byDefault = order.slice(0, excess);
  const others = going.filter((member) => !byDefault.includes(member));
  if (going.length < excess) refuse(order.filter(mustStay), `the group is to have only ${to}`);
  if (group.kind === 'resource' && !group.removal) {
    refuse(byDefault.filter(mustStay), 'Heat removes the highest numbers unless removal_policies has a parameter');
    return { named: [], ignored: others.filter((member) => chosen.includes(member)) };
  }
  // With a desired capacity of 0, a scaling group keeps every member that has not failed.
  return { named: others.length > 0 || (to === 0 && group.kind === 'scaling') ? going : [], ignored: [] };
}
