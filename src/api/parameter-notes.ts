import type { Context } from 'koa';

/* What a handler tells ignored-parameters.ts, where its route's declaration does not say enough. */

/** For keys of the query that no declaration can list, such as a list's filters. */
export function noteRead(http: Context, names: string[]): void {
  http.state.read = [...(http.state.read ?? []), ...names];
}

/** For what a route declares and this request had no use for, or what came in another part than query and body. */
export function noteUnread(http: Context, parameters: Record<string, unknown>): void {
  http.state.unread = { ...http.state.unread, ...parameters };
}
