import { nearest } from '../util/text.js';
import { API } from './route.js';

const VERSIONED = /^\/api\/v\d+(?:\.\d+)?(?=\/)/;

function partsOf(path: string): string[] {
  return path.split('/').filter((part) => part !== '');
}

/** The path with each misspelt part put right, if a route then has it. */
function respelt(path: string, routePaths: readonly string[]): string | undefined {
  const parts = partsOf(path);
  let routes = routePaths.map(partsOf).filter(({ length }) => length === parts.length);
  for (const [index, part] of parts.entries()) {
    const names = routes.map((route) => route[index] as string);
    const isParameter = !names.includes(part) && names.some((name) => name.startsWith(':'));
    const chosen = isParameter ? part : nearest(part, names);
    if (chosen === undefined) return undefined;
    parts[index] = chosen;
    routes = routes.filter((route) => (isParameter ? route[index]?.startsWith(':') : route[index] === chosen));
  }
  return routes.length > 0 ? `/${parts.join('/')}` : undefined;
}

/** The path that was likely meant by one that no route has: it may be misspelt, or lack the API's prefix. */
export function nearRoute(path: string, routePaths: readonly string[]): string | undefined {
  const underApi = routePaths.filter((each) => each.startsWith(`${API}/`)).map((each) => each.slice(API.length));
  const found = respelt(path.replace(VERSIONED, ''), underApi);
  const others = routePaths.filter((each) => !each.startsWith(`${API}/`));
  return respelt(path, others) ?? (found && API + found);
}
