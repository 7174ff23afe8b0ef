import * as z from 'zod';
import { type Reader, route, tableRoute } from '../declare.js';
import { type List, type Listing, selectionOf, wholeList } from '../lists.js';
import { presentDecision, presentEvent } from '../present.js';
import { listResource } from '../resource-parts.js';
import { decisionResource, type EventResource, eventResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { topologyOf } from '../topology-view.js';
import { visibleDeployment } from '../visibility.js';

/** As API versions before 3 give an event. There, `node_id` is the instance. */
function nested(event: EventResource): object {
  const { id, type, event_type, level, logger, timestamp, message, tenant_name, node_instance_id, ...rest } = event;
  const { reported_timestamp: _same, error_causes: task_error_causes, ...context } = rest;
  return {
    id,
    type,
    ...(type === 'cloudify_event' && { event_type }),
    level,
    logger,
    timestamp,
    '@timestamp': timestamp,
    message: { text: message, arguments: null },
    message_code: null,
    context: { ...context, node_id: node_instance_id, task_error_causes },
    tenant_name,
  };
}

const EVENTS: Omit<Listing<'events', EventResource>, 'present'> = {
  table: 'events',
  columns: {
    id: 'sequence',
    blueprint_id: 'blueprint',
    deployment_id: 'deployment',
    execution_id: 'execution_id',
    workflow_id: 'workflow',
    type: 'kind',
    event_type: 'type',
    level: 'level',
    node_name: 'node',
    node_id: 'instance',
    node_instance_id: 'instance',
    operation: 'operation',
    source_id: 'source',
    target_id: 'target',
    timestamp: 'time',
    reported_timestamp: 'time',
  },
  search: 'message',
  searchNames: ['message', 'message.text'],
};

const removeQuery = z.object({ deployment_id: z.string({ error: 'deleting events needs one deployment_id' }) });

async function remove(call: Call, read: Reader<unknown, typeof removeQuery>): Promise<List<number>> {
  const { deployment_id: deployment } = read.query();
  const selection = selectionOf(call, EVENTS);
  await topologyOf(call, await visibleDeployment(call, deployment));
  return wholeList([await call.services.store.deleteEvents(selection)]);
}

export const eventRoutes: Route[] = [
  tableRoute(`${API}/events`, 'List events and logs', {
    item: eventResource,
    ...EVENTS,
    // Only the latest version's shape is declared.
    present: (rows, { version }) =>
      rows.map(presentEvent).map((event) => (version < 3 ? (nested(event) as EventResource) : event)),
  }),
  route('DELETE', `${API}/events`, "Delete a deployment's events, by the list's filters, and count them", {
    query: removeQuery,
    reply: listResource(z.int()),
    handle: remove,
  }),
  tableRoute(`${API}/decisions`, 'List actions, and each change of reason between them', {
    item: decisionResource,
    table: 'decisions',
    columns: {
      id: 'sequence',
      deployment_id: 'deployment',
      node_id: 'node',
      action: 'action',
      dry_run: 'dry_run',
      by: 'decided_by',
      execution_id: 'execution_id',
      time: 'time',
    },
    search: 'node',
    present: (rows) => rows.map(presentDecision),
  }),
];
