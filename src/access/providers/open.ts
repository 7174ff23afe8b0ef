import { resolve } from 'node:path';
import type { Runtime } from '../../telemetry/runtime.js';
import type { Provider } from '../provider.js';
import { openModuleProvider } from './modules.js';
import type { ProviderSettings } from './settings.js';
import { openUserstore } from './userstore.js';

export { openAuthorizer, openTokenGenerator } from './modules.js';

/** The chain, in order. A bad file or module stops the start; a directory is not contacted until someone logs in. */
export async function openProviders(
  settings: readonly ProviderSettings[],
  database: Provider,
  runtime: Pick<Runtime, 'clock' | 'log'>,
  baseDir: string,
): Promise<Provider[]> {
  const open = async (provider: ProviderSettings): Promise<Provider> => {
    switch (provider.type) {
      case 'database':
        return { ...database, name: provider.name };
      case 'userstore':
        return openUserstore(provider.name, resolve(baseDir, provider.file), provider.plaintext, runtime);
      case 'ldap':
        return new (await import('./ldap/provider.js')).LdapProvider(provider, runtime.log, baseDir);
      case 'module':
        return openModuleProvider(provider.name, provider, baseDir);
    }
  };
  const providers: Provider[] = [];
  for (const provider of settings) providers.push(await open(provider));
  return providers;
}
