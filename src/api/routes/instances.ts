import * as z from 'zod';
import type { InstanceRecord } from '../../model/records.js';
import { editInstance, findInstance } from '../actions/instances.js';
import { type Reader, route, tableRoute } from '../declare.js';
import { jsonObject } from '../fields.js';
import { CLOUDIFY_STATES, type InstanceDetail, instanceDetail } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { presentInstances, TopologyView, topologyOf } from '../topology-view.js';

const findQuery = z.object({ deployment_id: z.string().optional().describe('Settles a tie between deployments') });
const updateBody = z.object({
  version: z.int().min(0),
  state: z.enum(CLOUDIFY_STATES).nullish(),
  runtime_properties: jsonObject.nullish(),
});

async function show(call: Call, instance: InstanceRecord): Promise<InstanceDetail> {
  return (await TopologyView.of(call, await topologyOf(call, instance))).instance(instance);
}

async function update(call: Call, read: Reader<typeof updateBody, typeof findQuery>): Promise<InstanceDetail> {
  const { version, state, runtime_properties } = await read.body();
  const instance = await findInstance(call, call.param('instance'), read.query().deployment_id);
  const wanted = { version, state: state ?? undefined, properties: runtime_properties ?? undefined };
  return show(call, await editInstance(call, instance, wanted));
}

export const instanceRoutes: Route[] = [
  tableRoute(`${API}/node-instances`, 'List instances', {
    item: instanceDetail,
    table: 'instances',
    columns: {
      id: 'instance',
      node_id: 'node',
      node_name: 'node',
      deployment_id: 'deployment',
      blueprint_id: 'blueprint',
      state: 'state',
      index: 'ordinal',
      version: 'version',
      created_at: 'created_at',
    },
    derived: ['host_id', 'visibility', 'created_by'],
    search: 'instance',
    present: presentInstances,
  }),
  route('GET', `${API}/node-instances/:instance`, 'Read an instance', {
    query: findQuery,
    reply: instanceDetail,
    include: true,
    handle: async (call, read) =>
      show(call, await findInstance(call, call.param('instance'), read.query().deployment_id)),
  }),
  route('PATCH', `${API}/node-instances/:instance`, "Set an instance's state or runtime properties, and run nothing", {
    query: findQuery,
    body: updateBody,
    reply: instanceDetail,
    handle: update,
  }),
];
