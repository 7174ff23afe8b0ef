import { dirname, resolve } from 'node:path';
import * as z from 'zod';
import { httpUrl } from '../../model/schema-parts.js';
import { PROXY_VARIABLES, parseProxy } from '../../net/proxy-choice.js';
import { readYaml } from '../../readers/yaml.js';
import type { Clock } from '../../util/clock.js';
import { InvalidInputError } from '../../util/errors.js';
import { didYouMean, quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import { type Access, type Credentials, readAccessFile } from './access.js';
import { execSchema, pluginCredentials } from './exec-plugin.js';

const text = z.string().nullish();
const entries = z.array(z.looseObject({ name: z.string().default('') })).nullish();
const fileSchema = z.object({ 'current-context': text, contexts: entries, clusters: entries, users: entries });
const contextSchema = z.object({ cluster: z.string(), user: text, namespace: text });
const clusterSchema = z.object({
  server: httpUrl,
  'proxy-url': text.refine((url) => !url || parseProxy(url)),
  'certificate-authority': text,
  'certificate-authority-data': text,
  'insecure-skip-tls-verify': z.boolean().nullish(),
  'tls-server-name': text,
  extensions: entries,
});
const userSchema = z.object({
  token: text,
  tokenFile: text,
  'client-certificate': text,
  'client-certificate-data': text,
  'client-key': text,
  'client-key-data': text,
  username: text,
  password: text,
  exec: execSchema.nullish(),
  'auth-provider': z.unknown().optional(),
  as: text,
  'as-uid': text,
  'as-groups': z.array(z.string()).nullish(),
  'as-user-extra': z.record(z.string(), z.array(z.string())).nullish(),
});

/** The cluster's extension that is for its credential plugin. */
const EXEC_EXTENSION = 'client.authentication.k8s.io/exec';

interface Entry<Settings> {
  settings: Settings;
  folder: string;
  /** For messages. */
  place: string;
}

type User = Entry<z.output<typeof userSchema>>;
type Kubeconfig = z.output<typeof fileSchema> & { file: string };

/** Its errors name a place and never a value, since the file holds credentials. */
function parsed<Schema extends z.ZodType>(schema: Schema, value: unknown, place: string): z.output<Schema> {
  const { data, error } = schema.safeParse(value);
  if (error) throw new FatalDriverError(`${place}: ${error.issues[0]?.path.join('.') || 'it'} is missing or not valid`);
  return data;
}

async function readKubeconfig(file: string): Promise<Kubeconfig> {
  const source = await readAccessFile(file);
  try {
    const isEmpty = source.split('\n').every((line) => /^(#|---$|$)/.test(line.trim()));
    // Like PyYAML, kubectl reads yes as true, and lets the last of a repeated key win.
    return { ...parsed(fileSchema, isEmpty ? {} : readYaml(source, file, 'pyyaml').value, file), file };
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    throw new FatalDriverError(`${file}:${error.problems[0]?.line ?? 1}: this is not valid YAML`);
  }
}

/** The first file that has the name wins, and the entry's paths are relative to that file. */
function entry<Schema extends z.ZodType<Record<string, unknown>>>(
  configs: readonly Kubeconfig[],
  kind: 'context' | 'cluster' | 'user',
  name: string,
  schema: Schema,
): Entry<z.output<Schema>> {
  const all = configs.flatMap((config) => (config[`${kind}s`] ?? []).map((item) => ({ item, file: config.file })));
  const found = all.find(({ item }) => item.name === name);
  if (!found) {
    const hint = didYouMean(
      name,
      all.map(({ item }) => item.name),
    );
    throw new FatalDriverError(`the kubeconfig has no ${kind} ${quote(name)}${hint}`);
  }
  const place = `${found.file}: ${kind} ${quote(name)}`;
  const settings = parsed(schema, found.item[kind] ?? {}, place);
  return { settings, folder: dirname(found.file), place };
}

/** What the entry has under `key`, as a file or as data. */
async function pemOf<Key extends string>(
  { settings, folder, place }: Entry<Partial<Record<NoInfer<Key | `${Key}-data`>, string | null>>>,
  key: Key,
): Promise<string | undefined> {
  const [data, file] = [settings[`${key}-data`], settings[key]];
  const pem = data
    ? Buffer.from(data, 'base64').toString()
    : file
      ? await readAccessFile(resolve(folder, file))
      : undefined;
  if (pem?.includes('-----BEGIN ') === false)
    throw new FatalDriverError(`${place}: ${data ? `${key}-data is not PEM in base64` : `${key} is not a PEM file`}`);
  return pem;
}

async function tokenOf({ settings: { token, tokenFile }, folder }: User): Promise<string | undefined> {
  const filed =
    tokenFile && readAccessFile(resolve(folder, tokenFile)).catch((error) => token || Promise.reject(error));
  return ((await filed) || token)?.trim() || undefined;
}

async function storedCredentials(user: User): Promise<Credentials> {
  const { username, password, 'auth-provider': provider } = user.settings;
  // Its token is renewed by writing to the kubeconfig, which is not Tidemark's to change.
  if (provider)
    throw new FatalDriverError(`${user.place}: auth-provider is not supported; use the provider's exec plugin`);
  const [cert, key] = [await pemOf(user, 'client-certificate'), await pemOf(user, 'client-key')];
  if (!cert !== !key) throw new FatalDriverError('the kubeconfig must give a client certificate and its key together');
  const token = await tokenOf(user);
  if (token && username) throw new FatalDriverError(`${user.place}: it has both a token and a username; give one`);
  return {
    token,
    login: username ? [username, password ?? ''] : undefined,
    identity: cert && key ? { cert, key } : undefined,
  };
}

function impersonationOf({ settings, place }: User): Access['impersonation'] {
  const extras = Object.entries(settings['as-user-extra'] ?? {});
  const details = [
    ['impersonate-uid', settings['as-uid'] ? [settings['as-uid']] : []] as const,
    ['impersonate-group', settings['as-groups'] ?? []] as const,
    ...extras.map(([key, values]) => [`impersonate-extra-${encodeURIComponent(key)}`, values] as const),
  ].filter(([, values]) => values.length > 0);
  if (settings.as) return Object.fromEntries([['impersonate-user', [settings.as]], ...details]);
  if (details.length > 0) throw new FatalDriverError(`${place}: as-uid, as-groups and as-user-extra need "as"`);
  return undefined;
}

export async function kubeconfigAccess(
  files: readonly string[],
  chosen: string | undefined,
  env: NodeJS.ProcessEnv,
  clock: Clock,
): Promise<Access> {
  const configs = await Promise.all(files.map(readKubeconfig));
  const name = chosen ?? configs.map((config) => config['current-context']).find(Boolean);
  if (!name) throw new FatalDriverError(`${files.join(', ')} has no current-context; give context`);
  const context = entry(configs, 'context', name, contextSchema).settings;
  const found = entry(configs, 'cluster', context.cluster, clusterSchema);
  const cluster = found.settings;
  const user = context.user ? entry(configs, 'user', context.user, userSchema) : undefined;
  const authority = await pemOf(found, 'certificate-authority');
  const insecure = cluster['insecure-skip-tls-verify'] ?? false;
  if (authority && insecure)
    throw new FatalDriverError(
      `cluster ${quote(context.cluster)} has both a certificate authority and insecure-skip-tls-verify`,
    );
  const { server } = cluster;
  const serverName = cluster['tls-server-name'] || undefined;
  const proxy = parseProxy(cluster['proxy-url'] ?? '');
  return {
    server,
    trust: insecure ? 'any' : authority,
    serverName,
    namespace: context.namespace || undefined,
    proxy: proxy && { url: proxy, looksUp: true },
    impersonation: user && impersonationOf(user),
    async credentials(signal, refused) {
      if (!user) return {};
      const stored = await storedCredentials(user);
      const { exec } = user.settings;
      if (!exec || Object.values(stored).some(Boolean)) return stored;
      const about = {
        server,
        'tls-server-name': serverName,
        'insecure-skip-tls-verify': insecure,
        'certificate-authority-data': authority && Buffer.from(authority).toString('base64'),
        'proxy-url': cluster['proxy-url'] || undefined,
        config: cluster.extensions?.find((extension) => extension.name === EXEC_EXTENSION)?.extension,
      };
      const proxies = Object.fromEntries(PROXY_VARIABLES.map((variable) => [variable, env[variable]]));
      return pluginCredentials({ exec, folder: user.folder, cluster: about, proxies }, refused, clock, signal);
    },
  };
}
