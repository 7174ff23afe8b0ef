import { listNames } from '../../util/text.js';
import { FatalDriverError, type InstanceChoice } from '../driver.js';
import { capacityOf, type Group, type Member } from './group.js';

const FIRST_TO_GO: Member['state'][] = ['starting', 'unready', 'ready'];

function refuse(members: readonly Member[], why: string): void {
  if (members.length > 0) throw new FatalDriverError(`${listNames(members.map(({ id }) => id))} ${why}`);
}

/**
 * The instances to terminate, each of which lowers the desired capacity by its weight. It goes by the group as it is
 * now, so what an earlier attempt has terminated is not counted again. AWS chooses for whatever is left of the change.
 */
export function planRemovals(
  { desired, members }: Pick<Group, 'desired' | 'members'>,
  to: number,
  { remove, keep }: Pick<InstanceChoice, 'remove' | 'keep'>,
): Member[] {
  const going: Member[] = [];
  const fits = ({ weight }: Member, within: number): boolean => within - capacityOf(going) - weight >= to;
  for (const id of remove) {
    const member = members.find((each) => each.id === id);
    if (member && fits(member, desired)) going.push(member);
  }
  // Terminating an instance by name would override its protection.
  refuse(
    going.filter((member) => member.protected),
    'may not be removed, because of scale-in protection',
  );

  const exposed = members.filter((member) => !member.protected && keep.includes(member.id));
  if (exposed.length === 0) return going;
  // AWS might choose one that must stay, so no choice is left to it.
  const capacity = capacityOf(members);
  const others = members
    .filter((member) => !member.protected && !exposed.includes(member) && !going.includes(member))
    .sort((a, b) => FIRST_TO_GO.indexOf(a.state) - FIRST_TO_GO.indexOf(b.state));
  for (const member of others) if (fits(member, Math.min(desired, capacity))) going.push(member);
  refuse(
    exposed.filter((member) => fits(member, capacity)),
    `must stay, and might be removed by AWS on the way from ${capacity} to ${to}`,
  );
  return going;
}
