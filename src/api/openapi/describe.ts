import { STATUS_CODES } from 'node:http';
import * as z from 'zod';
import { isSystemPermission } from '../../access/roles.js';
import { DEFAULT_TENANT } from '../../model/sample.js';
import { ERROR_STATUS } from '../../util/errors.js';
import { VERSION } from '../../util/version.js';
import { type Need, needOf } from '../permissions.js';
import { problem, resource } from '../resource-parts.js';
import { API, type Route } from '../route.js';
import { Components } from './components.js';
import { parametersOf } from './parameters.js';

const JSON_TYPE = 'application/json';

const errorResource = resource('Error', {
  message: z.string(),
  error_code: z.enum([...Object.keys(ERROR_STATUS), 'internal_server_error']),
  server_traceback: z.null(),
  problems: z.array(problem).optional().describe('Where input was invalid, each fault with its place'),
});

const SECURITY_SCHEMES = {
  basic: { type: 'http', scheme: 'basic', description: 'A user and password. A token may stand as the password.' },
  bearer: { type: 'http', scheme: 'bearer', description: 'A token' },
  token: {
    type: 'apiKey',
    in: 'header',
    name: 'Authentication-Token',
    description: "A token, as Cloudify's clients send it",
  },
};

/** These count only together. */
const CONSOLE_SCHEMES = {
  session: {
    type: 'apiKey',
    in: 'cookie',
    name: 'tidemark_session',
    description: "The console's. Over HTTPS, its name begins with __Host-.",
  },
  console: {
    type: 'apiKey',
    in: 'header',
    name: 'X-Tidemark-Console',
    description: 'Any text. Without it, the cookie counts for nothing.',
  },
};

const TENANT = {
  name: 'Tenant',
  in: 'header',
  description: `Default: the caller's only tenant, or else ${DEFAULT_TENANT}`,
  schema: { type: 'string' },
};

const ETAG = {
  description: 'Its version, for If-Match. A count, a pin or a pause does not change it.',
  schema: { type: 'string' },
};

const INTRODUCTION = `Cloudify's REST v3.1, extended in the same style. What is under ${API} is also served under /api/v3, /api/v2.1 and /api/v2, where only events differ. x-permission is what an operation needs. Replies may gain fields.`;

function segmentsOf(path: string): string[] {
  return path.replace(API, '').split('/').filter(Boolean);
}

/** Made of the method and path, which never change: `getDeploymentsByDeploymentStatus`. */
function operationId({ method, path }: Route): string {
  const words = [...(path.startsWith(API) ? [] : ['root']), ...segmentsOf(path)]
    .join(' ')
    .replaceAll(':', 'by ')
    .split(/\W+/);
  return method.toLowerCase() + words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join('');
}

function needText(need: Need): string {
  if (need === 'open') return 'Needs no credentials.';
  if (need === 'login') return 'Any user may ask.';
  return `Needs the permission "${need}"${isSystemPermission(need) ? '' : ' in the tenant'}.`;
}

function requestBodyOf({ body, takes }: Route, components: Components): object | undefined {
  const bodies = Object.entries({ ...(body && { [JSON_TYPE]: body }), ...takes });
  if (bodies.length === 0) return undefined;
  return {
    // No body reads as an empty mapping.
    required: !body?.safeParse({}).success,
    content: Object.fromEntries(
      bodies.map(([type, schema]) => [type, schema ? { schema: components.convert(schema) } : {}]),
    ),
  };
}

function responsesOf(route: Route, need: Need, components: Components): object {
  const { reply, statuses = [reply === null ? 204 : 200] } = route;
  const content =
    typeof reply === 'string' ? { [reply]: {} } : reply && { [JSON_TYPE]: { schema: components.convert(reply) } };
  const refusals = need === 'open' ? ['default'] : ['401', '403', ...(route.conditional ? ['412'] : []), 'default'];
  const headers = route.tagged && { headers: { ETag: ETAG } };
  return Object.fromEntries([
    ...statuses.map((status) => [
      status,
      { description: STATUS_CODES[status], ...headers, ...(content && { content }) },
    ]),
    ...refusals.map((status) => [
      status,
      { $ref: `#/components/responses/${status === 'default' ? 'Error' : STATUS_CODES[status]?.replace(' ', '')}` },
    ]),
  ]);
}

function tagOf({ path }: Route, need: Need): string | undefined {
  if (path.startsWith(API)) return segmentsOf(path)[0]?.replace(/\..*/, '');
  return need === 'push' ? 'agents' : 'server';
}

function operationOf(route: Route, need: Need, components: Components): object {
  const inTenant = need !== 'open' && (need === 'login' || need === 'account' || !isSystemPermission(need));
  return {
    operationId: operationId(route),
    tags: [tagOf(route, need)],
    summary: route.summary,
    description: needText(need),
    'x-permission': need,
    ...(need === 'open' && { security: [] }),
    parameters: [...parametersOf(route, components), ...(inTenant ? [{ $ref: '#/components/parameters/Tenant' }] : [])],
    requestBody: requestBodyOf(route, components),
    responses: responsesOf(route, need, components),
  };
}

function errorResponses(components: Components): object {
  const content = { [JSON_TYPE]: { schema: components.convert(errorResource) } };
  const codes = Object.entries(ERROR_STATUS).map(([code, status]) => `- ${status} ${code}`);
  const wait = {
    description: 'With 429 and 503, the seconds after which asking again may help',
    schema: { type: 'integer' },
  };
  return {
    Unauthorized: { description: 'The credentials are missing, wrong or expired', content },
    Forbidden: { description: 'The caller lacks the permission, or does not belong to the tenant', content },
    PreconditionFailed: { description: 'If-Match or If-None-Match does not hold, and nothing was changed', content },
    Error: {
      description: ['A refusal or a failure:', '', ...codes, '- 500 internal_server_error'].join('\n'),
      headers: { 'Retry-After': wait },
      content,
    },
  };
}

/** OpenAPI 3.1, from the routes' own declarations and the table of permissions. */
export function describeApi(routes: readonly Route[]): Record<string, unknown> {
  const components = new Components();
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] ??= {};
    paths[path][route.method.toLowerCase()] = operationOf(route, needOf(route) as Need, components);
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'Tidemark',
      version: VERSION,
      description: INTRODUCTION,
      license: { name: 'Apache 2.0', identifier: 'Apache-2.0' },
    },
    servers: [{ url: '/' }],
    security: [...Object.keys(SECURITY_SCHEMES).map((scheme) => ({ [scheme]: [] })), { session: [], console: [] }],
    paths,
    components: {
      securitySchemes: { ...SECURITY_SCHEMES, ...CONSOLE_SCHEMES },
      parameters: { Tenant: TENANT },
      responses: errorResponses(components),
      schemas: components.schemas,
    },
  };
}
