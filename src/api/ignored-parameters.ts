import type { Context } from 'koa';
import * as z from 'zod';
import { distinct } from '../util/collections.js';
import { isJsonObject } from '../util/json.js';
import { readJson } from './body.js';
import { noteUnread } from './parameter-notes.js';
import { needOf } from './permissions.js';
import { API, type BaseServices, type Call, type Route } from './route.js';

/*
 * A parameter that its route does not use is named in the reply, in a Warning header and in the log. It is not
 * refused, since clients send more than they need, unless risky-slips.ts finds it unsafe to go on.
 * What a route uses is known from its declaration.
 */

/** Whether a value only asks for what happens anyway. */
export type IsHarmless = (name: string, value: unknown) => boolean;

const PAGING = ['_size', '_offset', '_sort', '_get_all_results'];
/** What InfluxDB's clients and Telegraf send. None changes what a sample means. */
const OF_AGENTS = 'db rp u p consistency org orgID bucket q epoch chunked verbose wait_for_leader'.split(' ');
const MOST_NAMED = 20;
const MOST_LOGGED = 100;

/** Reads the body of a route that takes none, only to name what is in it. */
async function readStrayBody(http: Context): Promise<void> {
  const body = await readJson(http, z.unknown()).catch(() => undefined);
  if (!isJsonObject(body)) noteUnread(http, { body: true });
}

function queryKeysOf(route: Omit<Route, 'handle'>): Set<string> {
  return new Set([
    ...Object.keys(route.query?.shape ?? {}),
    ...(route.list ? PAGING : []),
    ...(route.include ? ['_include'] : []),
    ...(needOf(route) === 'push' ? OF_AGENTS : []),
  ]);
}

function unusedIn(
  route: Omit<Route, 'handle'>,
  queryKeys: ReadonlySet<string>,
  { http, everywhere }: Call<unknown>,
): [string, unknown][] {
  const isUsed = (name: string): boolean =>
    queryKeys.has(name) || (everywhere && name === '_all_tenants') || http.state.read?.includes(name);
  const inBody = route.body instanceof z.ZodObject ? route.body.shape : {};
  const body = isJsonObject(http.state.body) ? http.state.body : {};
  return [
    ...Object.entries(http.query).filter(([name]) => !isUsed(name)),
    ...Object.keys(body)
      .filter((name) => !Object.hasOwn(inBody, name))
      .map((name): [string, unknown] => [name, body[name]]),
    ...Object.entries(http.state.unread ?? {}),
  ];
}

/** Cloudify's client keeps only `items` and `metadata` of a list. */
function withNames(answer: unknown, ignored_parameters: string[]): unknown {
  if (!isJsonObject(answer) || Buffer.isBuffer(answer)) return answer;
  return Array.isArray(answer.items) && isJsonObject(answer.metadata)
    ? { ...answer, metadata: { ...answer.metadata, ignored_parameters } }
    : { ...answer, ignored_parameters };
}

/** Of the routes outside the API's prefix, only pushes are watched: a misspelt `precision` would misread every time. */
export function reportingIgnored<Given extends BaseServices>(
  route: Route<Given>,
  isHarmless: IsHarmless,
): Route<Given> {
  if (!route.path.startsWith(API) && needOf(route) !== 'push') return route;
  const queryKeys = queryKeysOf(route);
  const logged = new Set<string>();
  return {
    ...route,
    async handle(call) {
      const { http, services } = call;
      if (!route.body && !route.takes && route.method !== 'GET' && http.request.length > 0) await readStrayBody(http);
      const answer = await route.handle(call);
      const unused = unusedIn(route, queryKeys, call).filter(([name, value]) => !isHarmless(name, value));
      if (unused.length === 0) return answer;
      const names = distinct(unused.slice(0, MOST_NAMED).map(([name]) => name.slice(0, 100)));
      const text = names.map((name) => name.replace(/[^\w.@-]/g, '?')).join(', ');
      http.set('warning', `299 - "ignored parameters: ${text}"`);
      // A client that polls would fill the log.
      if (!logged.has(text))
        services.log.warn({ method: route.method, route: route.path, user: call.by, names }, 'parameters were ignored');
      if (logged.size >= MOST_LOGGED) logged.clear();
      logged.add(text);
      return withNames(answer, names);
    },
  };
}
