import * as z from 'zod';
import { quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { Session } from './session.js';

/* Heat's calls, and what is read of their answers. */

const stackSchema = z.object({
  stack: z.object({
    stack_name: z.string(),
    stack_status: z.string(),
    stack_status_reason: z.string().nullish(),
    parent: z.string().nullish(),
    parameters: z.record(z.string(), z.string()),
  }),
});

const resourceSchema = z.object({
  resource_name: z.string(),
  resource_type: z.string(),
  resource_status: z.string(),
  resource_status_reason: z.string().nullish(),
  physical_resource_id: z.string(),
  creation_time: z.string().nullish(),
  updated_time: z.string().nullish(),
  links: z.array(z.object({ rel: z.string(), href: z.string() })),
});

const attributesSchema = z.object({ resource: z.object({ attributes: z.record(z.string(), z.unknown()).nullish() }) });
const eventsSchema = z.object({ events: z.array(z.object({ resource_status_reason: z.string().nullish() })) });

export interface Stack {
  name: string;
  /** Below Heat's address. */
  path: string;
  /** An action and its state, such as UPDATE_IN_PROGRESS. */
  status: string;
  reason: string;
  /** As text. A hidden one is all stars. */
  parameters: Record<string, string>;
}

export interface Resource {
  name: string;
  type: string;
  status: string;
  reason: string;
  /** Empty until it has been made. */
  id: string;
  createdAt: string;
  updatedAt: string;
  path: string;
  /** The path of the stack that it stands for, where it is a group or a template. */
  nested: string | undefined;
}

export const isFailed = ({ status }: Stack | Resource): boolean => status.endsWith('_FAILED');
export const isBusy = ({ status }: Stack | Resource): boolean => status.endsWith('_IN_PROGRESS');

/** Only a link's end is used. Behind a proxy its host may be wrong, and the token goes to the catalog's address alone. */
function stackPathIn(link: string | undefined): string | undefined {
  return /\/stacks\/[^/?]+\/[\w-]+(?=$|\?)/.exec(link ?? '')?.[0];
}

/** Heat answers a stack's name or ID with a redirect to its full path. */
export async function findStack(session: Session, name: string): Promise<string> {
  const purpose = `finding the stack ${quote(name)}`;
  const { headers } = await session.call(`/stacks/${name}`, { method: 'GET', purpose }, 302);
  const path = stackPathIn(headers.location);
  if (path === undefined) throw new Error(`${purpose}: the server's redirect is not to a stack`);
  return path;
}

export async function readStack(session: Session, path: string): Promise<Stack> {
  const { stack } = await session.get(`${path}?resolve_outputs=false`, stackSchema, 'reading the stack');
  const { stack_name: name, stack_status: status, parameters } = stack;
  if (status.startsWith('DELETE_')) throw new FatalDriverError(`the stack ${quote(name)} is ${status}`);
  if (stack.parent)
    throw new FatalDriverError(`the stack ${quote(name)} is nested in another, which alone may update it`);
  return { name, path, status, reason: session.shown(stack.stack_status_reason ?? ''), parameters };
}

export function readTemplate(session: Session, { path }: Stack): Promise<unknown> {
  return session.get(`${path}/template`, z.record(z.string(), z.unknown()), "reading the stack's template");
}

/** Heat gives this list whole, with no pages. */
export async function listResources(session: Session, stackPath: string, query = ''): Promise<Resource[]> {
  const schema = z.object({ resources: z.array(resourceSchema) });
  const { resources } = await session.get(`${stackPath}/resources${query}`, schema, 'listing resources');
  return resources.map((resource) => {
    const link = (wanted: string): string | undefined =>
      stackPathIn(resource.links.find(({ rel }) => rel === wanted)?.href);
    return {
      name: resource.resource_name,
      type: resource.resource_type,
      status: resource.resource_status,
      reason: resource.resource_status.endsWith('_FAILED') ? session.shown(resource.resource_status_reason ?? '') : '',
      id: resource.physical_resource_id,
      createdAt: resource.creation_time ?? '',
      updatedAt: resource.updated_time ?? '',
      path: `${link('stack') ?? stackPath}/resources/${encodeURIComponent(resource.resource_name)}`,
      nested: link('nested'),
    };
  });
}

export async function readAttributes(session: Session, { name, path }: Resource): Promise<Record<string, unknown>> {
  return (await session.get(path, attributesSchema, `reading the resource ${quote(name)}`)).resource.attributes ?? {};
}

/** Says how a stack has failed or rolled back. After a rollback, only its events still have the cause. */
export async function troubleOf(session: Session, stack: Stack): Promise<string | undefined> {
  const state = `the stack ${quote(stack.name)} is ${stack.status}`;
  if (stack.status !== 'ROLLBACK_COMPLETE') return isFailed(stack) ? `${state}: ${stack.reason}` : undefined;
  const path = `${stack.path}/events?resource_status=FAILED&sort_dir=desc&limit=1`;
  const { events } = await session.get(path, eventsSchema, "reading the stack's events");
  return `${state}: ${session.shown(events[0]?.resource_status_reason ?? stack.reason)}`;
}

/** A PATCH keeps the template, the environment and every parameter that it does not name. */
export async function updateStack(session: Session, { name, path }: Stack, parameters: object): Promise<void> {
  const purpose = `updating the stack ${quote(name)}`;
  await session.call(path, { method: 'PATCH', body: { parameters }, purpose, resizes: true }, 202);
}

/** The next update replaces a marked resource, or removes it first. With no reason, the mark is taken off. */
export async function markResource(session: Session, { name, path }: Resource, reason?: string): Promise<void> {
  const body = { mark_unhealthy: reason !== undefined, resource_status_reason: reason ?? 'Tidemark has kept it' };
  await session.call(path, { method: 'PATCH', body, purpose: `marking the member ${quote(name)}` }, 200);
}
