import Router, { type RouterMiddleware } from '@koa/router';

/** As `/api/v3.1/secrets` or `/write`. No route has a parameter in this part of its path. */
const RESOURCE = /^\/api\/v[\d.]+\/[^/]*|^\/[^/]*/;

const resourceOf = (path: string): string => RESOURCE.exec(path)?.[0] ?? '';

interface Entry {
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
  private readonly entries = new Map<string, Entry[]>();
  private readonly made = new Map<string, Routing>();

  add(entry: Entry): void {
    const resource = resourceOf(entry.path);
    this.entries.set(resource, [...(this.entries.get(resource) ?? []), entry]);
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
    const entries = this.entries.get(resource);
    if (!entries || this.made.has(resource)) return this.made.get(resource);
    const router = new Router({ sensitive: true });
    for (const { path, method, serve } of entries) router.register(path, [method], serve);
    const routing = { router, dispatch: router.routes() };
    this.made.set(resource, routing);
    return routing;
  }
}
