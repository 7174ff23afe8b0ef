import type { ZodType } from 'zod';
import type { Route, Services } from '../route.js';
import { administrationRoutes } from './administration.js';
import { consoleFileRoutes } from './console-files.js';
import { applyRoute, type Creation, deploymentRoutes } from './deployments.js';
import { eventRoutes } from './events.js';
import { executionRoutes } from './executions.js';
import { exporterRoutes } from './exporters.js';
import { groupEditingRoutes } from './group-editing.js';
import { groupRoutes } from './groups.js';
import { instanceRoutes } from './instances.js';
import { nodeRoutes } from './nodes.js';
import { openApiRoute } from './openapi.js';
import { overviewRoutes } from './overview.js';
import { protectionRoutes } from './protection.js';
import { sampleRoutes } from './samples.js';
import { secretRoutes } from './secrets.js';
import { sessionRoutes } from './session.js';
import { snapshotRoutes } from './snapshots.js';
import { systemRoutes } from './system.js';
import { takeOverRoute } from './take-over.js';
import { tenantRoutes } from './tenants.js';
import { tokenRoutes } from './tokens.js';
import { userGroupRoutes } from './user-groups.js';
import { userRoutes } from './users.js';

/** Every route of a server: the core's, and those that are plugged in. */
export function apiRoutes<Given extends Services>(
  added: Route<Given>[],
  creation: Creation<Given, ZodType>,
): Route<Given>[] {
  const routes: Route<Given>[] = [
    ...sampleRoutes,
    ...exporterRoutes,
    ...systemRoutes,
    openApiRoute(() => routes),
    ...added,
    ...deploymentRoutes,
    applyRoute(creation),
    takeOverRoute,
    ...groupRoutes,
    ...nodeRoutes,
    ...protectionRoutes,
    ...instanceRoutes,
    ...executionRoutes,
    ...eventRoutes,
    ...secretRoutes,
    ...tokenRoutes,
    ...userRoutes,
    ...userGroupRoutes,
    ...tenantRoutes,
    ...administrationRoutes,
    ...snapshotRoutes,
    ...sessionRoutes,
    ...overviewRoutes,
    ...groupEditingRoutes,
    ...consoleFileRoutes,
  ];
  return routes;
}
