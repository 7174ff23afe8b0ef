import type { Command } from 'commander';
import { Client } from '../client/client.js';
import { ApiError } from '../client/errors.js';
import { path } from '../client/transport.js';
import { didYouMean, quote } from '../util/text.js';
import { type Cell, print, printList } from './output.js';
import { examples } from './usage.js';

/* The commands that are one request each. */

/** `said` is printed where `--json` would print the reply. */
type Request = [method: string, route: string, json: unknown, said: string | ((reply: never) => string)];

/** For a reply that is one secret, which is printed bare. */
export const bareValue = ({ value }: { value: string }): string => value;

/** `describe` is given the command's arguments and then its options. */
export function requestAction<Args extends unknown[]>(
  describe: (...args: Args) => Request | Promise<Request>,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => {
    const [method, route, json, said] = await describe(...(args as Args));
    const reply = await Client.fromEnvironment().request<never>(method, route, { json });
    print(args.at(-1) as Command, reply, () => (typeof said === 'string' ? said : said(reply)));
  };
}

/** A command such as `users`, whose subcommands work on the API's resource of the same name. */
export class Resource {
  private readonly parent: Command;
  /** Such as `user groups`. */
  private readonly plural: string;

  constructor(
    program: Command,
    private readonly name: string,
    description: string,
    lines: string[],
  ) {
    this.parent = program
      .command(name)
      .description(description)
      .addHelpText('afterAll', examples(...lines));
    this.plural = name.replace('-', ' ');
  }

  command(usage: string, description: string): Command {
    return this.parent.command(usage).description(description);
  }

  request<Args extends unknown[]>(
    usage: string,
    description: string,
    describe: (...args: Args) => Request | Promise<Request>,
  ): Command {
    return this.command(usage, description).action(requestAction(describe));
  }

  list<Item>(headings: string[], row: (item: Item) => Cell[], description = `list ${this.plural}`): void {
    this.command('list', description).action(async (_options: unknown, command: Command) => {
      const items = await Client.fromEnvironment().list<Item>(`/${this.name}`).toArray();
      printList(command, this.plural, items, headings, row);
    });
  }

  /** A subcommand that takes the name of one item, and sends no body. */
  named(verb: 'create' | 'delete' | 'revoke', method: string, argument: string, description: string): void {
    const noun = this.plural.charAt(0).toUpperCase() + this.plural.slice(1, -1);
    this.request(`${verb} <${argument}>`, description, (id: string) => [
      method,
      path`/${this.name}/${id}`,
      undefined,
      `${noun} ${id} is ${verb}d.`,
    ]);
  }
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
