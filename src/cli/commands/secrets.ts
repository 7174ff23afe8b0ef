import type { Command } from 'commander';
import type { SecretResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { path } from '../../client/transport.js';
import { readTextFile, withoutFinalBreak } from '../../readers/decode.js';
import { askHidden } from '../ask.js';
import { print, shortTime } from '../output.js';
import { bareValue, Resource } from '../requests.js';
import { visibilityOption } from '../visibility.js';

interface ValueOptions {
  secretString?: string;
  secretFile?: string;
  updateIfExists?: boolean;
  hiddenValue?: boolean;
  visibility?: string;
}

async function save(
  key: string,
  { secretString, secretFile, updateIfExists, hiddenValue, visibility }: ValueOptions,
  command: Command,
): Promise<void> {
  if (secretString !== undefined && secretFile !== undefined)
    command.error('error: give --secret-string or --secret-file, not both');
  const value =
    secretString ??
    (secretFile === undefined ? await askHidden('Value: ') : withoutFinalBreak(readTextFile(secretFile, 2 ** 20)));
  const method = command.name() === 'create' ? 'PUT' : 'PATCH';
  const secret = await Client.fromEnvironment().request(method, path`/secrets/${key}`, {
    json: { value, update_if_exists: updateIfExists, is_hidden_value: hiddenValue, visibility },
  });
  print(command, secret, () => `Secret ${key} is stored.`);
}

export function addSecretCommands(program: Command): void {
  const secrets = new Resource(program, 'secrets', 'keep the values that get_secret reads', [
    'secrets create db_password',
    'secrets create agent_key -f ~/.ssh/id_ed25519',
  ]);
  const saving = (name: string, what: string): Command =>
    secrets
      .command(name, `${what}, read from the terminal or standard input`)
      .argument('<key>')
      .option('-s, --secret-string <value>', 'the value, which other accounts on this machine can then see')
      .option('-f, --secret-file <file>', 'a file that holds the value')
      .option('--hidden-value', 'others may use it, and not read it')
      .addOption(visibilityOption())
      .action(save);
  saving('create', 'store a new secret').option('-u, --update-if-exists', 'replace one of the same key');
  saving('update', "replace a secret's value");
  secrets.request('get <key>', "print a secret's value", (key: string) => [
    'GET',
    path`/secrets/${key}`,
    undefined,
    bareValue,
  ]);
  secrets.request(
    'set-visibility <key> <who>',
    'set who sees a secret: private, tenant, or global for every tenant',
    (key: string, visibility: string) => [
      'PATCH',
      path`/secrets/${key}/set-visibility`,
      { visibility },
      `The visibility of secret ${key} is ${visibility}.`,
    ],
  );
  secrets.list<SecretResource>(
    ['KEY', 'UPDATED', 'CREATED BY'],
    (item) => [item.key, shortTime(item.updated_at), item.created_by],
    'list secrets, without their values',
  );
  secrets
    .request('rotate-key', 'seal every secret with a new key', ({ generate }: { generate: boolean }) => [
      'POST',
      '/secret-keys/rotate',
      { generate },
      'Every secret is sealed with the new key. Back up the key file.',
    ])
    .option('--no-generate', 'use the key that is first in the key file');
  secrets.named('delete', 'DELETE', 'key', 'delete a secret');
}
