import * as z from 'zod';
import { cancelExecution, startWorkflow } from '../../control/executions.js';
import { kwargsPart } from '../../model/authorship.js';
import { codeAmong, codeIn } from '../../model/running-code.js';
import { plainText } from '../../model/schema-parts.js';
import { toExecution } from '../../store/rows.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { asAuthor } from '../authoring.js';
import { type Reader, route, tableRoute } from '../declare.js';
import { flag } from '../fields.js';
import { presentExecution } from '../present.js';
import { type ExecutionResource, executionResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { visibleDeployment } from '../visibility.js';

const startBody = z.object({
  deployment_id: plainText,
  workflow_id: z.string(),
  parameters: z.record(z.string(), z.unknown()).nullish(),
  queue: flag.describe('Wait behind a running execution, where it would be refused'),
  force: flag.describe('In Cloudify it runs beside another execution. Here a node has one at a time, so it queues.'),
  dry_run: flag,
  allow_custom_parameters: flag,
  scheduled_time: z.null({ error: 'is not supported' }).optional(),
});
const cancelBody = z.object({ action: z.enum(['cancel', 'force-cancel', 'kill']) });

async function start(call: Call, read: Reader<typeof startBody>): Promise<ExecutionResource> {
  const { http, services, by } = call;
  const body = await read.body();
  const admission = {
    by,
    queue: body.queue || body.force,
    dryRun: body.dry_run,
    allowCustomParameters: body.allow_custom_parameters,
  };
  const hasKwargs = Object.keys(body.parameters?.operation_kwargs ?? {}).length > 0;
  const author = hasKwargs ? await asAuthor(call) : undefined;
  const ref = await visibleDeployment(call, body.deployment_id);
  if (author) await services.authority.adopt(ref);
  const execution = await services.store.change(ref, async (change) => {
    // An operation's inputs become its command's environment and arguments.
    const code = author && (codeIn(change.deployment.spec) ?? codeAmong(await change.nodes()));
    if (code) call.demand('run_code', `operation_kwargs are given, ${code}`);
    const started = await startWorkflow(change, body.workflow_id, body.parameters ?? {}, admission);
    if (author && code) {
      const wanted = new Set((await change.executions.active()).map(({ id }) => kwargsPart(id)));
      const parts = [...(await change.authors.all(ref)).keys()];
      await change.authors.forget(
        ref,
        parts.filter((part) => part.startsWith(kwargsPart('')) && !wanted.has(part)),
      );
      await change.authors.set(ref, [kwargsPart(started.id)], author);
    }
    return presentExecution(started, change.deployment.blueprint);
  });
  http.status = 201;
  return execution;
}

async function find({ services: { store }, tenant, viewer, param }: Call): Promise<ExecutionResource> {
  const filters = [{ column: 'id' as const, values: [param('id')] }];
  const [row] = (await store.page('executions', { tenant, viewer, filters, sort: [], size: 1, offset: 0 })).items;
  if (!row) throw new TidemarkError('not_found_error', `there is no execution ${quote(param('id'))}`);
  return presentExecution(toExecution(row), row.blueprint);
}

async function cancel(call: Call, read: Reader<typeof cancelBody>): Promise<ExecutionResource> {
  const { store } = call.services;
  await read.body();
  const { id, deployment_id: deployment } = await find(call);
  await store.change({ tenant: call.tenant, deployment }, (change) => cancelExecution(change, id, call.by));
  return find(call);
}

export const executionRoutes: Route[] = [
  tableRoute(
    { path: `${API}/executions`, summary: 'List executions', item: executionResource },
    {
      table: 'executions',
      columns: {
        id: 'id',
        deployment_id: 'deployment',
        workflow_id: 'workflow',
        blueprint_id: 'blueprint',
        status: 'status',
        is_dry_run: 'dry_run',
        started_at: 'started_at',
        created_at: 'created_at',
        ended_at: 'ended_at',
        created_by: 'created_by',
      },
      derived: ['is_system_workflow', 'status_display'],
      search: 'workflow',
      present: (rows) => rows.map((row) => presentExecution(toExecution(row), row.blueprint)),
    },
  ),
  route({
    method: 'POST',
    path: `${API}/executions`,
    summary: 'Start a workflow',
    body: startBody,
    reply: executionResource,
    statuses: [201],
    handle: start,
  }),
  route({
    method: 'GET',
    path: `${API}/executions/:id`,
    summary: 'Read an execution',
    reply: executionResource,
    include: true,
    handle: find,
  }),
  route({
    method: 'POST',
    path: `${API}/executions/:id`,
    summary: 'Cancel an execution',
    body: cancelBody,
    reply: executionResource,
    handle: cancel,
  }),
];
