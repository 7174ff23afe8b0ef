import * as z from 'zod';
import { attachGroups, detachGroup, groupNamed } from '../../control/groups.js';
import { groupSchema, groupsFileSchema } from '../../model/group-spec.js';
import { refuse } from '../../readers/validate.js';
import type { Problem } from '../../util/errors.js';
import { fileQuery, readGroups } from '../body.js';
import { route } from '../declare.js';
import { type List, wholeList } from '../lists.js';
import { presentGroup } from '../present.js';
import { listResource } from '../resource-parts.js';
import { type GroupResource, groupResource, warnings as warningList } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { topologyOf } from '../topology-view.js';

async function attach(
  { http, services, by, deployment }: Call,
  only?: string,
): Promise<List<GroupResource> & { warnings: Problem[] }> {
  const { groups, input } = await readGroups(http, only);
  return services.store.change(deployment(), async (change) => {
    const warnings = await attachGroups(change, groups, by, (errors) => refuse(input, errors));
    const items = Object.entries(groups).map(([name, group]) => presentGroup(change.deployment, name, group));
    return { ...wholeList(items), warnings: warnings.map(input.place) };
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
    reply: listResource(groupResource),
    async handle(call) {
      const { deployment } = await topologyOf(call, call.deployment());
      return wholeList(
        Object.entries(deployment.spec.groups).map(([name, group]) => presentGroup(deployment, name, group)),
      );
    },
  }),
  route('POST', ALL, 'Attach every group in a file, or none', {
    query: fileQuery,
    takes: yamlOrJson(groupsFileSchema),
    reply: listResource(groupResource).extend({ warnings: warningList }),
    handle: (call) => attach(call),
  }),
  route('GET', `${ALL}/:group`, 'Read a policy group', {
    reply: groupResource,
    async handle(call) {
      const { deployment } = await topologyOf(call, call.deployment());
      return presentGroup(deployment, call.param('group'), groupNamed(deployment, call.param('group')));
    },
  }),
  route('PUT', `${ALL}/:group`, 'Attach or replace a policy group', {
    query: fileQuery,
    takes: GROUP_BODY,
    reply: groupResource.extend({ warnings: warningList }),
    async handle(call) {
      const { items, warnings } = await attach(call, call.param('group'));
      return { ...(items[0] as GroupResource), warnings };
    },
  }),
  route('DELETE', `${ALL}/:group`, 'Detach a policy group', {
    reply: groupResource,
    handle: ({ services, by, deployment, param }) =>
      services.store.change(deployment(), async (change) =>
        presentGroup(change.deployment, param('group'), await detachGroup(change, param('group'), by)),
      ),
  }),
];
