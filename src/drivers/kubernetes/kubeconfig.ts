import { dirname, resolve } from 'node:path';
import * as z from 'zod';
import { httpUrl } from '../../model/schema-parts.js';
import { readYaml } from '../../readers/yaml.js';
import type { Clock } from '../../util/clock.js';
import { InvalidInputError } from '../../util/errors.js';
import { didYouMean, quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import { type Access, type Credentials, readAccessFile } from './access.js';
import { execSchema, pluginCredentials } from './exec-plugin.js';

const text = z.string().nullish();
const entries = z.array(z.looseObject({ name: z.string() })).nullish();
const fileSchema = z.object({ 'current-context': text, contexts: entries, clusters: entries, users: entries });
const contextSchema = z.object({ cluster: z.string(), user: text, namespace: text });
const clusterSchema = z.looseObject({
  server: httpUrl,
  'certificate-authority': text,
  'certificate-authority-data': text,
  'insecure-skip-tls-verify': z.boolean().nullish(),
  'tls-server-name': text,
});
const userSchema = z.looseObject({
  token: text,
  tokenFile: text,
  'client-certificate': text,
  'client-certificate-data': text,
  'client-key': text,
  'client-key-data': text,
  exec: execSchema.nullish(),
});

/** Passing over one of these would reach the cluster by another way, or as someone else, than kubectl does. */
const UNSUPPORTED = ['proxy-url', 'auth-provider', 'username', 'as', 'as-groups', 'as-uid'];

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
    return { ...parsed(fileSchema, source.trim() === '' ? {} : readYaml(source, file).value, file), file };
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
): { settings: z.output<Schema>; folder: string } {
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
  const unsupported = UNSUPPORTED.find((key) => settings[key]);
  if (unsupported) throw new FatalDriverError(`${place}: ${unsupported} is not supported`);
  return { settings, folder: dirname(found.file) };
}

async function pemOf(
  data: z.output<typeof text>,
  file: z.output<typeof text>,
  folder: string,
): Promise<string | undefined> {
  if (data) return Buffer.from(data, 'base64').toString();
  return file ? readAccessFile(resolve(folder, file)) : undefined;
}

async function storedCredentials(user: z.output<typeof userSchema>, folder: string): Promise<Credentials> {
  const cert = await pemOf(user['client-certificate-data'], user['client-certificate'], folder);
  const key = await pemOf(user['client-key-data'], user['client-key'], folder);
  if (!cert !== !key) throw new FatalDriverError('the kubeconfig must give a client certificate and its key together');
  const token = user.tokenFile ? await readAccessFile(resolve(folder, user.tokenFile)) : user.token;
  return { token: token?.trim() || undefined, identity: cert && key ? { cert, key } : undefined };
}

export async function kubeconfigAccess(
  files: readonly string[],
  chosen: string | undefined,
  clock: Clock,
): Promise<Access> {
  const configs = await Promise.all(files.map(readKubeconfig));
  const name = chosen ?? configs.map((config) => config['current-context']).find(Boolean);
  if (!name) throw new FatalDriverError(`${files.join(', ')} has no current-context; give context`);
  const context = entry(configs, 'context', name, contextSchema).settings;
  const { settings: cluster, folder } = entry(configs, 'cluster', context.cluster, clusterSchema);
  const user = context.user ? entry(configs, 'user', context.user, userSchema) : undefined;
  const authority = await pemOf(cluster['certificate-authority-data'], cluster['certificate-authority'], folder);
  const insecure = cluster['insecure-skip-tls-verify'] ?? false;
  if (authority && insecure)
    throw new FatalDriverError(
      `cluster ${quote(context.cluster)} has both a certificate authority and insecure-skip-tls-verify`,
    );
  const serverName = cluster['tls-server-name'] || undefined;
  return {
    server: cluster.server,
    trust: insecure ? 'any' : authority,
    serverName,
    namespace: context.namespace || undefined,
    async credentials(signal, refused) {
      if (!user) return {};
      const stored = await storedCredentials(user.settings, user.folder);
      const { exec } = user.settings;
      if (!exec || stored.token || stored.identity) return stored;
      const about = {
        server: cluster.server,
        'tls-server-name': serverName,
        'insecure-skip-tls-verify': insecure,
        'certificate-authority-data': authority && Buffer.from(authority).toString('base64'),
      };
      return pluginCredentials({ exec, folder: user.folder, cluster: about }, refused, clock, signal);
    },
  };
}
