import * as z from 'zod';
import { cancelExecution } from '../../control/executions.js';
import { plainText } from '../../model/schema-parts.js';
import { findExecution, startExecution } from '../actions/executions.js';
import { type Reader, route, tableRoute } from '../declare.js';
import { flag } from '../fields.js';
import { presentListedExecution } from '../present.js';
import { type ExecutionResource, executionResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';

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
  const body = await read.body();
  return startExecution(call, body.deployment_id, body.workflow_id, body.parameters ?? {}, {
    by: call.by,
    queue: body.queue || body.force,
    dryRun: body.dry_run,
    allowCustomParameters: body.allow_custom_parameters,
  });
}

async function cancel(call: Call, read: Reader<typeof cancelBody>): Promise<ExecutionResource> {
  await read.body();
  const { id, deployment_id: deployment } = await findExecution(call, call.param('id'));
  await call.services.store.change({ tenant: call.tenant, deployment }, (change) =>
    cancelExecution(change, id, call.by),
  );
  return findExecution(call, id);
}

export const executionRoutes: Route[] = [
  tableRoute(`${API}/executions`, 'List executions', {
    item: executionResource,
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
    present: (rows) => rows.map(presentListedExecution),
  }),
  route('POST', `${API}/executions`, 'Start a workflow', {
    body: startBody,
    reply: executionResource,
    statuses: [201],
    handle: start,
  }),
  route('GET', `${API}/executions/:id`, 'Read an execution', {
    reply: executionResource,
    include: true,
    handle: (call) => findExecution(call, call.param('id')),
  }),
  route('POST', `${API}/executions/:id`, 'Cancel an execution', {
    body: cancelBody,
    reply: executionResource,
    handle: cancel,
  }),
];
