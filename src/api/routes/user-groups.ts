import * as z from 'zod';
import { name, plainText } from '../../model/schema-parts.js';
import { createGroup } from '../actions/people.js';
import { listRoute, type Reader, route } from '../declare.js';
import { changePeople, roleFields, rolesIn, rosterOf } from '../people.js';
import { type UserGroupResource, userGroupResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';

const groupName = name.refine((text) => text !== 'users', 'is reserved');
const createBody = z.object({ group_name: groupName, ldap_group_dn: plainText.max(1024).nullish(), ...roleFields });
const roleBody = z.object(roleFields);
const memberBody = z.object({ username: z.string(), group_name: z.string() });

async function setRole(call: Call, read: Reader<typeof roleBody>): Promise<UserGroupResource> {
  const roles = rolesIn(call, await read.body());
  const { after } = await changePeople(call, (people, before) => {
    const group = before.group(call.param('name'));
    return people.saveGroup({ name: group.name, roles: roles ?? group.roles, ldapDn: group.ldap_dn });
  });
  return after.group(call.param('name'));
}

async function setMember(call: Call, read: Reader<typeof memberBody>): Promise<UserGroupResource> {
  const { username, group_name } = await read.body();
  const belongs = call.http.method !== 'DELETE';
  const { after } = await changePeople(call, (people, before) =>
    people.setGroupMember(before.group(group_name).name, before.user(username).username, belongs),
  );
  return after.group(group_name);
}

async function remove(call: Call): Promise<UserGroupResource> {
  const { before } = await changePeople(call, (people) => people.remove({ kind: 'group', name: call.param('name') }));
  return before.group(call.param('name'));
}

const ALL = `${API}/user-groups`;

export const userGroupRoutes: Route[] = [
  listRoute(ALL, 'List user groups', userGroupResource, async (call) => (await rosterOf(call)).groups),
  route('POST', ALL, 'Create a user group', {
    body: createBody,
    reply: userGroupResource,
    statuses: [201],
    handle: async (call, read) => createGroup(call, await read.body()),
  }),
  route('PUT', `${ALL}/users`, 'Add a user to a group', {
    body: memberBody,
    reply: userGroupResource,
    handle: setMember,
  }),
  route('DELETE', `${ALL}/users`, 'Remove a user from a group', {
    body: memberBody,
    reply: userGroupResource,
    handle: setMember,
  }),
  route('GET', `${ALL}/:name`, 'Read a user group', {
    reply: userGroupResource,
    include: true,
    handle: async (call) => (await rosterOf(call)).group(call.param('name')),
  }),
  route('POST', `${ALL}/:name`, "Set a user group's roles", {
    body: roleBody,
    reply: userGroupResource,
    handle: setRole,
  }),
  route('DELETE', `${ALL}/:name`, 'Delete a user group', { reply: userGroupResource, handle: remove }),
];
