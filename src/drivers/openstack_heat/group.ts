import { LIMITS } from '../../model/limits.js';
import { quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { Session } from './session.js';
import { isBusy, isFailed, listResources, type Resource, readStack, readTemplate, type Stack } from './stack.js';
import { type GroupDefinition, groupIn } from './template.js';

export interface Member extends Resource {
  /** Its name in Tidemark. Its own, such as "0", may be in other groups too. */
  instance: string;
  /** `missing` was ordered, and never came up. */
  state: 'missing' | 'starting' | 'ready' | 'unready' | 'draining';
}

export interface Group extends GroupDefinition {
  stack: Stack;
  /** The stack's own resources, with the group among them. */
  resources: Resource[];
  members: Member[];
  count: number;
  /** Whether Heat is at work on the stack or on a member. A scaling policy's signal shows only in the members. */
  busy: boolean;
}

function stateOf(resource: Resource): Member['state'] {
  const { status } = resource;
  if (status === 'CREATE_IN_PROGRESS') return 'starting';
  if (status === 'DELETE_IN_PROGRESS') return 'draining';
  if (['INIT_COMPLETE', 'CREATE_FAILED', 'DELETE_COMPLETE'].includes(status)) return 'missing';
  // A member that is a template goes through each update of its stack, and serves all the while.
  return isFailed(resource) || /^(SUSPEND_|RESUME_IN)/.test(status) ? 'unready' : 'ready';
}

/**
 * An update ends at the parameter's size. At any other time the members are counted, since a signal changes them and
 * not the parameter, and Heat never tries a failed one again by itself.
 */
function countOf({ kind, size }: GroupDefinition, stack: Stack, members: readonly Member[]): number {
  const isResizing = /^(CREATE|UPDATE|ROLLBACK)_IN_PROGRESS$/.test(stack.status);
  // A scaling group takes a desired capacity of 0 for "as it is".
  if (isResizing && size && (size.value > 0 || kind === 'resource')) return size.value;
  return members.filter(({ state }) => state !== 'missing' && state !== 'draining').length;
}

export async function readGroup(session: Session, path: string, name: string | undefined): Promise<Group> {
  const stack = await readStack(session, path);
  const definition = groupIn(await readTemplate(session, stack), stack, name);
  const resources = await listResources(session, path);
  const nested = resources.find((each) => each.name === definition.name)?.nested;
  const members = (nested ? await listResources(session, nested) : []).map((resource) => ({
    ...resource,
    instance: `${stack.name}-${definition.name}-${resource.name}`,
    state: stateOf(resource),
  }));
  members.sort((a, b) => (a.name < b.name ? -1 : 1));
  const count = countOf(definition, stack, members);
  if (count > LIMITS.instancesPerNode)
    throw new FatalDriverError(
      `${quote(definition.name)} has ${count} members, and the limit is ${LIMITS.instancesPerNode}`,
    );
  return { ...definition, stack, resources, members, count, busy: isBusy(stack) || members.some(isBusy) };
}
