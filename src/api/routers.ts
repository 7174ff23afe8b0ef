import Router, { type RouterMiddleware } from '@koa/router';

/** As `/api/v3.1/secrets` or `/write`. No route has a parameter in this part of its path. */
const RESOURCE = /^\/api\/v[\d.]+\/[^/]*|^\/[^/]*/;

const resourceOf = (path: string): string => RESOURCE.exec(path)?.[0] ?? '';

export interface Endpoint {
  method: string;
  path: string;
  serve: RouterMiddleware;
}

interface Routing {
  router: Router;
  dispatch: RouterMiddleware;
}

/** A router tries each of its routes, and there are hundreds. So each resource gets its own, when it is first asked for. */
export class Routers {
  private readonly endpoints = new Map<string, Endpoint[]>();
  private readonly made = new Map<string, Routing>();

  add(endpoint: Endpoint): void {
    const resource = resourceOf(endpoint.path);
    this.endpoints.set(resource, [...(this.endpoints.get(resource) ?? []), endpoint]);
  }

  readonly dispatch: RouterMiddleware = (http, next) => {
    const routing = this.routingOf(http.path);
    return routing ? routing.dispatch(http, next) : next();
  };

  methodsAt(path: string): string[] {
    const layers = this.routingOf(path)?.router.match(path, 'GET').path ?? [];
    return layers.flatMap(({ methods }) => methods);
  }

  private routingOf(requested: string): Routing | undefined {
    const resource = resourceOf(requested);
    const endpoints = this.endpoints.get(resource);
    if (!endpoints || this.made.has(resource)) return this.made.get(resource);
    const router = new Router({ sensitive: true });
    for (const { path, method, serve } of endpoints) router.register(path, [method], serve);
    const routing = { router, dispatch: router.routes() };
    this.made.set(resource, routing);
    return routing;
  }
}
