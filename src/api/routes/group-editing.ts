import * as z from 'zod';
import { groupTag } from '../../control/etags.js';
import { groupNamed } from '../../control/groups.js';
import { mapping, positiveDuration } from '../../model/schema-parts.js';
import { TidemarkError } from '../../util/errors.js';
import { tryGroup } from '../actions/try-group.js';
import { readGroups } from '../body.js';
import { type GroupTextResource, groupTextSchema, type TrialResource, trialSchema } from '../console-resources.js';
import { type Reader, route } from '../declare.js';
import { groupText } from '../group-text.js';
import { API, type Call, type Route } from '../route.js';
import { topologyOf } from '../topology-view.js';
import { GROUP_BODY } from './groups.js';

const LONGEST_RANGE = 7 * 86_400;

const trialQuery = mapping({
  range: positiveDuration.refine((seconds) => seconds <= LONGEST_RANGE, 'must be at most 7d').default(3600),
  node_id: z.string().optional(),
  unshared: z.union([z.string().transform((one) => [one]), z.array(z.string())]).default([]),
  file: z.string().optional(),
});

async function text(call: Call): Promise<GroupTextResource> {
  const { deployment, param } = call;
  const topology = await topologyOf(call, deployment());
  const name = param('group');
  const group = groupNamed(topology.deployment, name);
  return { name, etag: groupTag(name, group), yaml: groupText(group) };
}

/** Takes the body that a PUT of the group would, checks it the same way, and saves nothing. */
async function trial(call: Call, read: Reader<unknown, typeof trialQuery>): Promise<TrialResource> {
  const { http, services, deployment, param } = call;
  const topology = await topologyOf(call, deployment());
  const { range, node_id: node, unshared } = read.query();
  const name = param('group');
  const edited = await readGroups(http, name);
  const leaving = new AbortController();
  http.res.once('close', () => leaving.abort(new TidemarkError('bad_parameters_error', 'the connection closed')));
  return tryGroup(services, name, edited, node, { topology, range, unshared, signal: leaving.signal });
}

const GROUP = `${API}/deployments/:deployment/groups/:group`;

export const groupEditingRoutes: Route[] = [
  route('GET', `${GROUP}/yaml`, 'Read a policy group as a person would write it', {
    reply: groupTextSchema,
    tagged: true,
    handle: text,
  }),
  route('POST', `${GROUP}/trial`, 'Say what a policy group would have done on recent history, and save nothing', {
    query: trialQuery,
    takes: GROUP_BODY,
    reply: trialSchema,
    handle: trial,
  }),
];
