import type * as z from 'zod';
import type { Reply } from '../net/request.js';
import { jsonIn } from '../util/json.js';

/* Kubernetes and Docker both answer in JSON, and give an error's text as `message`. */

/** Its error does not quote the answer, which may hold a container's environment. */
export function readAnswer<Schema extends z.ZodType>(
  { text }: Reply,
  schema: Schema,
  where: string,
  api: string,
): z.output<Schema> {
  const { data, error } = schema.safeParse(jsonIn(text));
  if (!error) return data;
  const key = error.issues[0]?.path.join('.');
  throw new Error(`${where} does not answer as ${api} does${key ? `: ${key} is missing or not valid` : ''}`);
}

export function errorTextOf({ text }: Reply): string {
  const message = (jsonIn(text) as { message?: unknown } | null | undefined)?.message;
  return (typeof message === 'string' ? message : text).trim();
}
