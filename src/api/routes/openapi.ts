import type { JsonObject } from '../../util/json.js';
import { route } from '../declare.js';
import { jsonObject } from '../fields.js';
import { API, type Route } from '../route.js';

/** `routes` is a function, since this route is among them. */
export function openApiRoute(routes: () => readonly Route[]): Route {
  let described: Promise<JsonObject> | undefined;
  return route('GET', `${API}/openapi.json`, 'Read this description', {
    reply: jsonObject,
    handle() {
      described ??= import('../openapi/describe.js').then(({ describeApi }) => describeApi(routes()) as JsonObject);
      return described;
    },
  });
}
