import type { Command } from 'commander';
import { Client } from '../client/client.js';
import { ApiError } from '../client/errors.js';
import { didYouMean, quote } from '../util/text.js';
import { type Cell, print, printList } from './output.js';

/* Actions for the commands that are one request each. */

type Request = [method: string, route: string, json: unknown, said: string];
type Action = (...args: unknown[]) => Promise<void>;

/** `describe` is given the command's arguments and then its options. */
export function requestAction<Args extends unknown[]>(describe: (...args: Args) => Request | Promise<Request>): Action {
  return async (...args) => {
    const [method, route, json, said] = await describe(...(args as Args));
    print(args.at(-1) as Command, await Client.fromEnvironment().request(method, route, { json }), () => said);
  };
}

export function listAction<Item>(route: string, what: string, headings: string[], row: (item: Item) => Cell[]): Action {
  return async (...args) => {
    const items = await Client.fromEnvironment().list<Item>(route).toArray();
    printList(args.at(-1) as Command, what, items, headings, row);
  };
}

/** For where a filter found nothing, which is also what a misspelt name finds. */
export async function demandName(
  client: Client,
  deployment: string,
  kind: 'node' | 'instance',
  name: string | undefined,
): Promise<void> {
  if (name === undefined) return;
  const { nodes } = await client.status(deployment);
  const names = (kind === 'node' ? nodes : nodes.flatMap(({ instances }) => instances)).map(({ id }) => id);
  if (!names.includes(name))
    throw new ApiError(
      `deployment ${quote(deployment)} has no ${kind} ${quote(name)}${didYouMean(name, names)}`,
      'not_found_error',
    );
}
