import * as z from 'zod';
import { groupsTag, groupTag } from '../../control/etags.js';
import { attachGroups, detachGroup, groupNamed } from '../../control/groups.js';
import { type Groups, groupSchema, groupsFileSchema } from '../../model/group-spec.js';
import type { DeploymentRecord } from '../../model/records.js';
import { refuse } from '../../readers/validate.js';
import type { Problem } from '../../util/errors.js';
import { mapInTurns } from '../../util/slices.js';
import { fileQuery, readGroups } from '../body.js';
import { route } from '../declare.js';
import { wholeList } from '../lists.js';
import { demandGroup, demandGroups, sendTag } from '../preconditions.js';
import { presentGroup } from '../present.js';
import {
  type GroupListResource,
  type GroupResource,
  groupListResource,
  groupResource,
  warnings as warningList,
} from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { topologyOf } from '../topology-view.js';

async function listOf(deployment: DeploymentRecord, groups: Groups): Promise<GroupListResource> {
  const entries = Object.entries(groups);
  return {
    ...wholeList(entries.map(([name, group]) => presentGroup(deployment, name, group))),
    etag: await groupsTag(deployment.spec.groups),
    etags: Object.fromEntries(await mapInTurns(entries, ([name, group]) => [name, groupTag(name, group)])),
  };
}

async function attach(
  { http, services, by, deployment }: Call,
  only?: string,
): Promise<GroupListResource & { warnings: Problem[] }> {
  const { groups, input } = await readGroups(http, only);
  return services.store.change(deployment(), async (change) => {
    if (only === undefined) await demandGroups(http, change.deployment, Object.keys(groups));
    else demandGroup(http, change.deployment, only);
    const warnings = await attachGroups(change, groups, by, (errors) => refuse(input, errors));
    return { ...(await listOf(change.deployment, groups)), warnings: warnings.map(input.place) };
  });
}

const ALL = `${API}/deployments/:deployment/groups`;

/** A group alone, or a `groups:` file that holds it. */
export const GROUP_BODY = yamlOrJson(z.union([groupSchema, groupsFileSchema]));

function yamlOrJson(schema: z.ZodType): Route['takes'] {
  return { 'application/yaml': schema, 'application/json': schema };
}

export const groupRoutes: Route[] = [
  route('GET', ALL, "List a deployment's policy groups", {
    reply: groupListResource,
    tagged: true,
    async handle(call) {
      const { deployment } = await topologyOf(call, call.deployment());
      return listOf(deployment, deployment.spec.groups);
    },
  }),
  route('POST', ALL, 'Attach every group in a file, or none', {
    query: fileQuery,
    takes: yamlOrJson(groupsFileSchema),
    reply: groupListResource.extend({ warnings: warningList }),
    tagged: true,
    conditional: true,
    handle: (call) => attach(call),
  }),
  route('GET', `${ALL}/:group`, 'Read a policy group', {
    reply: groupResource,
    tagged: true,
    async handle(call) {
      const { deployment } = await topologyOf(call, call.deployment());
      const name = call.param('group');
      const group = groupNamed(deployment, name);
      sendTag(call.http, { etag: groupTag(name, group) });
      return presentGroup(deployment, name, group);
    },
  }),
  route('PUT', `${ALL}/:group`, 'Attach or replace a policy group', {
    query: fileQuery,
    takes: GROUP_BODY,
    reply: groupResource.extend({ warnings: warningList }),
    tagged: true,
    conditional: true,
    async handle(call) {
      const { items, etags, warnings } = await attach(call, call.param('group'));
      sendTag(call.http, { etag: etags[call.param('group')] });
      return { ...(items[0] as GroupResource), warnings };
    },
  }),
  route('DELETE', `${ALL}/:group`, 'Detach a policy group', {
    reply: groupResource,
    conditional: true,
    handle: ({ http, services, by, deployment, param }) =>
      services.store.change(deployment(), async (change) => {
        const before = change.deployment;
        // One that is not there is a 404, whatever the conditions.
        groupNamed(before, param('group'));
        demandGroup(http, before, param('group'));
        const group = await detachGroup(change, param('group'), by);
        return presentGroup(change.deployment, param('group'), group);
      }),
  }),
];
