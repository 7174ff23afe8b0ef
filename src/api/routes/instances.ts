import * as z from 'zod';
import { updateInstance } from '../../control/instance-update.js';
import { secretsSentByProperties } from '../../model/authorship.js';
import { codeAmong, codeIn } from '../../model/running-code.js';
import { type Row, toInstance } from '../../store/rows.js';
import { TidemarkError } from '../../util/errors.js';
import { listNames, quote } from '../../util/text.js';
import { asAuthor } from '../authoring.js';
import { type Reader, route, tableRoute } from '../declare.js';
import { jsonObject } from '../fields.js';
import { CLOUDIFY_STATES, type InstanceDetail, instanceDetail } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { TopologyView, topologyOf } from '../topology-view.js';
import { seesOwned } from '../visibility.js';

const findQuery = z.object({ deployment_id: z.string().optional().describe('Settles a tie between deployments') });
const updateBody = z.object({
  version: z.int().min(0),
  state: z.enum(CLOUDIFY_STATES).nullish(),
  runtime_properties: jsonObject.nullish(),
});

/** Instance names are unique only within a deployment, so `DEPLOYMENT:INSTANCE` or `?deployment_id=` settles a tie. */
async function find(call: Call, { deployment_id }: z.output<typeof findQuery>): Promise<Row<'instances'>> {
  const [, prefix, name = ''] = /^(?:([^:]+):)?(.*)$/s.exec(call.param('instance')) ?? [];
  const deployments = [prefix, deployment_id].flatMap((each) => each || []);
  const { items } = await call.services.store.page('instances', {
    tenant: call.tenant,
    viewer: call.viewer,
    filters: [
      { column: 'instance', values: [name] },
      ...deployments.map((each) => ({ column: 'deployment' as const, values: [each] })),
    ],
    sort: [],
    size: 10,
    offset: 0,
  });
  const [found, another] = items;
  if (!found) throw new TidemarkError('not_found_error', `there is no instance ${quote(call.param('instance'))}`);
  if (another)
    throw new TidemarkError(
      'conflict_error',
      `${listNames(items.map((row) => row.deployment))} each have a ${name}; ask for ${found.deployment}:${name}, or add ?deployment_id=`,
    );
  return found;
}

async function show(call: Call, read: Reader<unknown, typeof findQuery>): Promise<InstanceDetail> {
  const row = await find(call, read.query());
  const view = await TopologyView.of(call, await topologyOf(call, row));
  return view.instance(toInstance(row));
}

async function update(call: Call, read: Reader<typeof updateBody, typeof findQuery>): Promise<InstanceDetail> {
  const { version, state, runtime_properties } = await read.body();
  const row = await find(call, read.query());
  const { store } = call.services;
  const wanted = { version, state: state ?? undefined, properties: runtime_properties ?? undefined };
  const { provider, username } = await asAuthor(call);
  const concealed = (await call.services.secrets.list(call.tenant)).filter((secret) => !seesOwned(call, secret));
  const saved = await store.change(row, async (change) => {
    const record = await change.node(row.node);
    // Runtime properties reach commands, and say where they run.
    const code = codeIn(change.deployment.spec) ?? codeAmong([record]);
    if (code) call.demand('run_code', code);
    const sent = wanted.properties ? secretsSentByProperties(record.spec) : [];
    const foreign = concealed.find(({ key }) => sent.includes(key));
    if (foreign)
      throw new TidemarkError(
        'forbidden_error',
        `the runtime properties of ${row.instance} say where the private secret ${quote(foreign.key)} is sent, so only its owner may set them`,
      );
    const updated = await updateInstance(change, row.instance, wanted, call.by);
    if (wanted.properties)
      await change.authors.setEditor({ ...change.ref, node: row.node, instance: row.instance, provider, username });
    return updated;
  });
  return (await TopologyView.of(call, await topologyOf(call, row))).instance(saved);
}

export const instanceRoutes: Route[] = [
  tableRoute(
    { path: `${API}/node-instances`, summary: 'List instances', item: instanceDetail },
    {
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
      present: (rows, call) => TopologyView.each(call, rows, (view, row) => view.instance(toInstance(row))),
    },
  ),
  route({
    method: 'GET',
    path: `${API}/node-instances/:instance`,
    summary: 'Read an instance',
    query: findQuery,
    reply: instanceDetail,
    include: true,
    handle: show,
  }),
  route({
    method: 'PATCH',
    path: `${API}/node-instances/:instance`,
    summary: "Set an instance's state or runtime properties, and run nothing",
    query: findQuery,
    body: updateBody,
    reply: instanceDetail,
    handle: update,
  }),
];
