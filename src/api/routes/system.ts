import type { Readable } from 'node:stream';
import * as z from 'zod';
import { VERSION } from '../../util/version.js';
import { route } from '../declare.js';
import { streamOf } from '../json-reply.js';
import { texts } from '../resource-parts.js';
import { type StatusResource, statusResource } from '../resources.js';
import { API, type BaseServices, type Call, type Route } from '../route.js';

const readinessReply = z.object({ status: z.enum(['ready', 'unavailable']), waiting_for: texts.optional() });

async function readiness({ http, services }: Call<BaseServices>): Promise<z.output<typeof readinessReply>> {
  const down = (await services.health()).filter(({ healthy, essential }) => essential && !healthy);
  if (down.length === 0) return { status: 'ready' };
  http.status = 503;
  return { status: 'unavailable', waiting_for: down.map(({ name }) => name) };
}

async function status({ services, tenant, viewer }: Call): Promise<StatusResource> {
  const parts = (await services.health()).map(({ essential: _essential, ...part }) => ({
    ...part,
    display_name: part.name,
    instances: [{ state: part.healthy ? ('running' as const) : ('down' as const) }],
  }));
  const all = await services.samples(tenant);
  // The examples may name any deployment of the tenant, so only a caller who sees them all is shown any.
  const samples = services.intake.seesAll(tenant, viewer)
    ? all
    : { ...all, unmatched_examples: [], rejected_examples: [] };
  return { status: 'running', version: VERSION, services: parts, samples };
}

async function prometheusMetrics({ http, services }: Call<BaseServices>): Promise<Readable> {
  const pieces = await services.prometheusText();
  http.set('content-type', services.metrics.registry.contentType);
  return streamOf(pieces);
}

function versionRoute(path: string): Route<BaseServices> {
  return route('GET', path, "Read the server's version", {
    reply: z.object({ version: z.string(), edition: z.string(), distribution: z.string(), distro_release: z.null() }),
    handle: () => ({ version: VERSION, edition: 'tidemark', distribution: process.platform, distro_release: null }),
  });
}

/** Those that a worker serves too. */
export const processRoutes: Route<BaseServices>[] = [
  versionRoute('/api/version'),
  route('GET', '/healthz', 'Say that the process is alive', {
    reply: z.object({ status: z.string() }),
    handle: () => ({ status: 'ok' }),
  }),
  route('GET', '/readyz', 'Say whether the back ends that scaling needs are up', {
    reply: readinessReply,
    statuses: [200, 503],
    handle: readiness,
  }),
  route('GET', '/metrics', "Read Tidemark's own metrics, in Prometheus's format", {
    reply: 'text/plain',
    handle: prometheusMetrics,
  }),
];

export const systemRoutes: Route[] = [
  ...processRoutes,
  // Where Cloudify 3 had it.
  ...['/version', `${API}/version`].map(versionRoute),
  route('GET', `${API}/status`, 'Read the back ends, and what became of samples', {
    reply: statusResource,
    handle: status,
  }),
];
