import type { Command } from 'commander';
import type { List } from '../../api/lists.js';
import type { TokenResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import { print, shortTime, table } from '../output.js';
import { bareValue, Resource, requestAction } from '../requests.js';
import { durationArgument, examples } from '../usage.js';

async function listTokens(_options: unknown, command: Command): Promise<void> {
  const reply = await Client.fromEnvironment().request<List<TokenResource>>('GET', '/tokens/list');
  const rows = reply.items.map((token) => [
    token.id,
    token.username ?? `push to ${token.deployment_id}`,
    shortTime(token.expires_at) ?? 'never',
    token.description,
  ]);
  print(command, reply, () =>
    rows.length > 0 ? table(['ID', 'FOR', 'EXPIRES', 'DESCRIPTION'], rows) : 'There are no tokens.',
  );
}

export function addTokenCommands(program: Command): void {
  const tokens = new Resource(program, 'tokens', 'create, list and revoke tokens', [
    'tokens create --push shop --description telegraf',
    'tokens create --expires-in 30d',
  ]);
  tokens
    .request(
      'create',
      'print a new token, which is shown only now',
      (options: { push?: string; expiresIn?: number; description?: string }) => [
        'POST',
        '/tokens',
        { deployment_id: options.push, expires_in: options.expiresIn, description: options.description },
        bareValue,
      ],
    )
    .option('--push <deployment>', 'one that can only push samples to this deployment')
    .option('--expires-in <duration>', 'default: 10h, and never for a push token', durationArgument)
    .option('--description <text>', 'what it is for');
  tokens.command('list', 'list tokens').action(listTokens);
  tokens.named('revoke', 'DELETE', 'id', 'revoke a token');

  program
    .command('webhook-secret')
    .description('print the key that signs webhooks whose driver has no "secret"')
    .argument('<deployment>')
    .addHelpText('after', examples('webhook-secret shop'))
    .action(requestAction((name: string) => ['GET', path`/deployments/${name}/webhook-secret`, undefined, bareValue]));
}
