import type { RouterContext } from '@koa/router';
import Koa, { type Context } from 'koa';
import { isDiskFull, isUnavailable } from '../store/faults.js';
import { ERROR_STATUS, InvalidInputError, messageOf, TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { recordRequest } from './audit-trail.js';
import { admitCaller, identify } from './gate.js';
import { reply } from './json-reply.js';
import { nearRoute } from './near-route.js';
import { answerAsOtlpStatus } from './otlp-status.js';
import { type Need, needOf, PROTECTION } from './permissions.js';
import { API, type BaseServices, type Call, LATEST_VERSION, type Route } from './route.js';
import { Routers } from './routers.js';
import { visibleDeployment } from './visibility.js';

const EARLIER_VERSIONS = [3, 2.1, 2];

/** Cancelling brings the end of maintenance's wait nearer, a trial changes nothing, and workers go on taking jobs. */
const OPEN_IN_MAINTENANCE = [`${API}/executions/:id`, `${API}/deployments/:deployment/groups/:group/trial`, PROTECTION];

async function checkMaintenance(
  route: Pick<Route, 'method' | 'path'>,
  need: Need | undefined,
  { store }: BaseServices,
): Promise<void> {
  const changes =
    route.method !== 'GET' &&
    (need === 'operate' || need === 'deploy' || need === 'secrets') &&
    !OPEN_IN_MAINTENANCE.includes(route.path);
  if (changes && (await store.maintenance()))
    throw new TidemarkError(
      'maintenance_mode_active',
      'maintenance mode is on, so nothing can be changed until "tidemark maintenance deactivate"',
    );
}

async function serve<Given extends BaseServices>(
  route: Route<Given>,
  http: RouterContext,
  services: Given,
  version: number,
): Promise<void> {
  const need = needOf(route);
  Object.assign(http.state, { route: route.path, need });
  const caller = await admitCaller(http, route.path, need, services);
  const param = (name: string): string => http.params[name] as string;
  const call: Call<Given> = {
    ...caller,
    http,
    services,
    version,
    param,
    deployment: () => ({ tenant: caller.tenant, deployment: param('deployment') }),
  };
  if (http.params.deployment !== undefined) await visibleDeployment(call, http.params.deployment);
  await checkMaintenance(route, need, services);
  reply(http, await route.handle(call));
}

/** Gives words to the failures that an operator can mend. */
function explained(error: unknown): unknown {
  if (error instanceof TidemarkError) return error;
  if (isDiskFull(error))
    return new TidemarkError(
      'service_unavailable_error',
      `the disk is full, so this was not saved; make room and try again (${messageOf(error)})`,
    );
  return isUnavailable(error)
    ? new TidemarkError('service_unavailable_error', `the database is unavailable: ${messageOf(error)}`)
    : error;
}

function answerError(http: Context, thrown: unknown, { log }: BaseServices): void {
  const error = explained(thrown);
  const expected = error instanceof TidemarkError;
  if (!expected) log.error({ err: error, method: http.method, path: http.path }, 'a request failed');
  http.status = expected ? ERROR_STATUS[error.code] : 500;
  if (expected && (http.status === 503 || http.status === 429)) http.set('retry-after', String(error.retryAfter ?? 1));
  if (http.status === 408) http.set('connection', 'close');
  const message = expected ? error.message : 'the server failed; its log has the cause';
  http.body = {
    message,
    error_code: expected ? error.code : 'internal_server_error',
    server_traceback: null,
    ...(error instanceof InvalidInputError && { problems: error.problems }),
  };
  answerAsOtlpStatus(http, message);
}

export function createApp<Given extends BaseServices>(routes: readonly Route<Given>[], services: Given): Koa {
  const routers = new Routers();
  for (const route of routes)
    for (const version of [LATEST_VERSION, ...(route.path.startsWith(`${API}/`) ? EARLIER_VERSIONS : [])])
      routers.add({
        method: route.method,
        path: route.path.replace(API, `/api/v${version}`),
        serve: (http) => serve(route, http, services, version),
      });

  const app = new Koa({ proxy: services.behindProxy, maxIpsCount: 1 });
  app.on('error', (error) => services.log.debug({ cause: messageOf(error) }, 'a connection failed'));
  app.use(async (http, next) => {
    const stopTimer = services.metrics.requestDuration.startTimer();
    http.set('x-content-type-options', 'nosniff');
    const failure = await next().catch((error: unknown) => {
      answerError(http, error, services);
      return error;
    });
    recordRequest(services.audit, http, failure);
    stopTimer({ method: http.method, route: http.state.route ?? 'unknown', status: http.status });
  });
  app.use(routers.dispatch);
  app.use(async (http) => {
    await identify(http, 'push', services);
    const allowed = routers.methodsAt(http.path);
    if (allowed.length === 0) {
      const meant = nearRoute(
        http.path,
        routes.map(({ path }) => path),
      );
      throw new TidemarkError(
        'not_found_error',
        `there is no route ${quote(http.path)}${meant ? `; did you mean ${quote(meant)}?` : ''}`,
      );
    }
    http.set('allow', allowed.join(', '));
    throw new TidemarkError(
      'method_not_allowed_error',
      `${quote(http.path)} takes ${allowed.join(', ')}, not ${http.method}`,
    );
  });
  return app;
}
