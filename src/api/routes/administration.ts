import * as z from 'zod';
import { formatTime } from '../../util/text.js';
import { rotateKey } from '../actions/secrets.js';
import { route } from '../declare.js';
import { wholeList } from '../lists.js';
import { listResource } from '../resource-parts.js';
import { auditResource, type MaintenanceResource, maintenanceResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';

async function maintenance({ services: { store }, rights }: Call): Promise<MaintenanceResource> {
  const mode = await store.maintenance();
  const running = mode ? await store.activeExecutions() : [];
  return {
    status: mode ? (running.length > 0 ? 'activating' : 'activated') : 'deactivated',
    requested_by: mode?.requested_by ?? null,
    activation_requested_at: mode ? formatTime(mode.requested_at) : null,
    // These executions are of every tenant, so only an administrator sees them.
    remaining_executions: rights?.administrator
      ? running.map(({ id, deployment, workflow, status }) => ({
          id,
          deployment_id: deployment,
          workflow_id: workflow,
          status,
        }))
      : null,
  };
}

async function setMaintenance(call: Call, by: string | undefined): Promise<MaintenanceResource> {
  await call.services.store.setMaintenance(by);
  return maintenance(call);
}

const rotateBody = z.object({ generate: z.boolean().default(true) });

const auditQuery = z.object({ _size: z.coerce.number().int().min(1).max(10_000).default(100) });

const MAINTENANCE = `${API}/maintenance`;

export const administrationRoutes: Route[] = [
  route('GET', MAINTENANCE, 'Say whether maintenance mode is on', {
    reply: maintenanceResource,
    handle: maintenance,
  }),
  route('POST', `${MAINTENANCE}/activate`, 'Start no more executions, and refuse changes', {
    reply: maintenanceResource,
    handle: (call) => setMaintenance(call, call.by),
  }),
  route('POST', `${MAINTENANCE}/deactivate`, 'End maintenance mode', {
    reply: maintenanceResource,
    handle: (call) => setMaintenance(call, undefined),
  }),
  route('POST', `${API}/secret-keys/rotate`, 'Seal every secret with a new key', {
    body: rotateBody,
    reply: z.object({ key_id: z.string(), resealed: z.int() }),
    handle: async (call, read) => rotateKey(call, (await read.body()).generate),
  }),
  route('GET', `${API}/audit`, "Read the newest entries of this replica's audit log", {
    query: auditQuery,
    reply: listResource(auditResource),
    handle({ services }, read) {
      const { _size: size } = read.query();
      return wholeList(services.audit.latest(size).slice(-size));
    },
  }),
];
