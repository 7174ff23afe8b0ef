import { dirname, join, resolve } from 'node:path';
import * as z from 'zod';
import { tidemarkHome } from '../access/local-login.js';
import { moduleSchema, providersSchema } from '../access/providers/settings.js';
import { authenticationProvidersSchema } from '../cloudify/authentication-providers.js';
import { LIMITS } from '../model/limits.js';
import { notificationsSchema } from '../model/notification-spec.js';
import { DEFAULT_TENANT } from '../model/sample.js';
import { duration, httpUrl, mapping, name } from '../model/schema-parts.js';
import { parseRange } from '../net/outbound.js';
import { readTextFile } from '../readers/decode.js';
import { refuse, validate } from '../readers/validate.js';
import { type Located, readYaml } from '../readers/yaml.js';
import { quote } from '../util/text.js';
import { withPathsFrom } from './config-paths.js';

/** Flags and environment variables give numbers as text. */
function wholeNumber(least: number, most: number): z.ZodType<number> {
  return z.preprocess(
    (value) => (typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value),
    z.int().min(least).max(most),
  );
}

const retention = duration.refine((seconds) => seconds >= 60, 'must be at least 1m');

const file = z.string().min(1).optional();
const onOrOff = z
  .preprocess(
    (value) =>
      typeof value === 'string'
        ? ({ true: true, 1: true, false: false, 0: false }[value.toLowerCase()] ?? value)
        : value,
    z.boolean(),
  )
  .default(false);

/** A variable gives a list with commas between. */
function listOf(item: z.ZodString): z.ZodType<string[]> {
  return z
    .preprocess(
      (value) => (typeof value === 'string' ? value.split(',').map((part) => part.trim()) : value),
      z.array(item),
    )
    .default([]);
}

const ranges = listOf(
  z.string().refine((text) => parseRange(text) !== undefined, 'must be an IP address, or a range such as 10.0.0.0/8'),
);

const SETTINGS = {
  data_dir: z
    .string()
    .min(1)
    .default(() => join(tidemarkHome(), 'data')),
  host: z.string().min(1).default('127.0.0.1'),
  /** 0 lets the system pick. */
  port: wholeNumber(0, 65_535).default(8100),
  /** Graphite has no authentication, so its port stays shut unless one is given. */
  graphite_port: wholeNumber(0, 65_535).optional(),
  /** The same, for Graphite's pickle protocol. */
  pickle_port: wholeNumber(0, 65_535).optional(),
  /** For both Graphite ports. Default: `host`. */
  graphite_host: z.string().min(1).optional(),
  graphite_tenant: name.default(DEFAULT_TENANT),
  /** StatsD has no authentication either. UDP and TCP. */
  statsd_port: wholeNumber(0, 65_535).optional(),
  /** Default: `host`. */
  statsd_host: z.string().min(1).optional(),
  statsd_tenant: name.default(DEFAULT_TENANT),
  statsd_flush: duration.refine((seconds) => seconds >= 1 && seconds <= 300, 'must be from 1s to 5m').default(10),
  /** The broker that Cloudify's Diamond handler publishes to. */
  amqp_url: z
    .string()
    .refine((url) => /^amqps?:\/\/[^/?]/.test(url) && URL.canParse(url), 'must be an amqp:// or amqps:// address')
    .optional(),
  amqp_ca_file: file,
  amqp_exchange: z
    .string()
    .regex(/^[\w.:-]{1,127}$/, 'an exchange has up to 127 letters, digits, "_", "-", "." and ":"')
    .default('cloudify-monitoring'),
  amqp_tenant: name.default(DEFAULT_TENANT),
  /** What instances are told to push to. Default: the address listened on. */
  public_url: httpUrl.optional(),
  /** Keeps state in PostgreSQL. */
  database_url: z
    .string()
    .refine((url) => /^postgres(?:ql)?:\/\//.test(url), 'must begin with postgres://')
    .optional(),
  database_connections: wholeNumber(1, 1000).default(10),
  /** Queues executions in Redis. With `database_url` too, several replicas and workers can run. */
  redis_url: z
    .string()
    .refine(
      (url) => /^rediss?(?:\+sentinel)?:\/\//.test(url),
      'must begin with redis://, rediss:// or redis+sentinel://',
    )
    .optional(),
  redis_ca_file: file,
  /** Where a worker answers health checks and gives its metrics. Default: nowhere. */
  worker_port: wholeNumber(0, 65_535).optional(),
  /** How long a stopping replica or worker lets its executions go on. */
  drain_timeout: duration.default(20),
  /** Keeps history in InfluxDB. For 1.x, a user and password go in the address. */
  influx_url: httpUrl.optional(),
  /** The 1.x database, or the 2.x bucket. */
  influx_database: z.string().min(1).default('tidemark'),
  /** With an organisation, the 2.x API is used. */
  influx_org: z.string().min(1).optional(),
  influx_token: z.string().min(1).optional(),
  /** The keys that seal secrets. Default: `secrets.key` in the data folder. */
  secrets_key_file: file,
  /** Binds plugins' operations for every blueprint, after the blueprint's own bindings. */
  bindings_file: file,
  /** The host keys that SSH trusts, beside those that a blueprint gives. Default: `~/.ssh/known_hosts`. */
  known_hosts_file: file,
  /** Serves HTTPS with a generated certificate, on loopback too. */
  tls: onOrOff,
  tls_cert_file: file,
  tls_key_file: file,
  /** More names for the generated certificate. */
  tls_names: listOf(z.string().min(1)),
  /** A proxy ends TLS, and gives the client's address in X-Forwarded-For. */
  behind_proxy: onOrOff,
  providers: providersSchema.prefault([{ type: 'database' }]),
  /** LDAP providers as Cloudify writes them. They follow `providers`. */
  authentication_providers: authenticationProvidersSchema.optional(),
  /** One more provider, after the others. */
  userstore_file: file,
  roles_file: file,
  token_generator: moduleSchema.optional(),
  authorizer: moduleSchema.optional(),
  /** Files or packages that export drivers and sources. */
  plugins: listOf(z.string().min(1)),
  /** For every deployment. A variable gives one address, which gets every kind of event. */
  notifications: z
    .preprocess((value) => (typeof value === 'string' ? [{ url: value }] : value), notificationsSchema)
    .default([]),
  outbound_deny: ranges,
  outbound_allow: ranges,
  /** Default: `audit.log` in the data folder. */
  audit_log_file: file,
  audit_log_size_mb: z.coerce.number().positive().default(100),
  audit_log_copies: wholeNumber(0, 1000).default(20),
  history_retention: retention.default(35 * 86_400),
  /** Active ones, for each tenant on this replica. */
  max_series: wholeNumber(1, 100_000_000).default(500_000),
  /** For events, decisions and ended executions. */
  event_retention: retention.default(35 * 86_400),
  /** Executions that this process runs at once. 0 leaves them all to workers. */
  concurrency: wholeNumber(0, 100_000).default(500),
  log_level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
};

const configSchema = mapping(SETTINGS);

export type Settings = z.input<typeof configSchema>;
/** Providers' and modules' paths are relative to `config_dir`, and those of plug-ins to `plugins_dir`. */
export type Config = z.output<typeof configSchema> & { config_dir: string; plugins_dir: string };

/** A flag wins over a `TIDEMARK_` variable, and that over the file. An error names whichever gave the value. */
export function loadConfig(flags: Record<string, unknown>, env: NodeJS.ProcessEnv = {}, path?: string): Config {
  const saved = path === undefined ? undefined : readYaml(readTextFile(path, LIMITS.documentBytes), path);
  if (saved) validate(configSchema, saved);
  const config_dir = resolve(dirname(path ?? '.'));
  const values = withPathsFrom(config_dir, saved?.value ?? {});
  const sources = new Map<string | number | undefined, string>();
  for (const key of Object.keys(SETTINGS)) {
    const variable = `TIDEMARK_${key.toUpperCase()}`;
    // Kubernetes sets TIDEMARK_PORT=tcp://... in every pod beside a service named tidemark.
    const inherited = env[variable]?.startsWith('tcp://') ? undefined : env[variable] || undefined;
    values[key] = flags[key] ?? inherited ?? values[key];
    sources.set(key, flags[key] === undefined ? variable : `--${key.replaceAll('_', '-')}`);
  }
  const merged: Located = {
    value: values,
    place: ({ path: [key], message }) => ({ file: sources.get(key) ?? 'settings', message }),
  };
  const config = validate(configSchema, merged, 'bad_parameters_error');
  const refuseKey = (key: keyof Settings, message: string): never => refuse(merged, [{ path: [key], message }]);
  if (config.concurrency === 0 && !(config.database_url && config.redis_url))
    refuseKey('concurrency', '0 leaves executions to workers, which need --database-url and --redis-url');
  if (config.amqp_ca_file !== undefined && config.amqp_url?.startsWith('amqp:'))
    refuseKey('amqp_url', 'amqp_ca_file is set, but only an amqps:// address uses TLS');
  if ((config.tls_cert_file === undefined) !== (config.tls_key_file === undefined))
    refuseKey(
      config.tls_cert_file ? 'tls_cert_file' : 'tls_key_file',
      'a certificate and its key must be given together',
    );
  const { data_dir, userstore_file, authentication_providers = [] } = config;
  const providers = [...config.providers, ...authentication_providers];
  const twice = providers.find((each, index) => providers.findIndex((other) => other.name === each.name) < index);
  if (twice)
    refuse(saved ?? merged, [
      { path: ['authentication_providers'], message: `two providers are named ${quote(twice.name)}` },
    ]);
  return {
    ...config,
    providers,
    data_dir: resolve(data_dir),
    userstore_file: userstore_file && resolve(userstore_file),
    config_dir,
    plugins_dir: flags.plugins || env.TIDEMARK_PLUGINS ? resolve() : config_dir,
  };
}
