import { commaSeparated } from '../../util/text.js';
import type { Part } from '../draft.js';
import { joined, NoSource, type Parameters, type Reading, type Text } from './parameters.js';

/* The triggers that read Redis, RabbitMQ and PostgreSQL. */

const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d+)?$/i;

/** Anything more than a host and a port may be a login. */
function checked(host: Text): Text {
  if (typeof host === 'string' && !HOST_AND_PORT.test(host)) throw new NoSource('its address is not HOST:PORT');
  return host;
}

function redisServers(parameters: Parameters): Text[][] {
  const list = (text: Text): Text[] => (typeof text === 'string' ? commaSeparated(text) : [text]);
  const addresses = parameters.open('address', 'addresses');
  const hosts = addresses ? undefined : parameters.open('host', 'hosts');
  if (!hosts) return list(parameters.needed('address', addresses)).map((address) => [checked(address)]);
  const ports = list(parameters.needed('port', parameters.open('port', 'ports')));
  return list(hosts).map((host, index) => [checked(host), ':', checked(ports[index] ?? '')]);
}

function redisAccess(parameters: Parameters, type: string): Part {
  const { metadata } = parameters;
  const tls = parameters.open('tls');
  const isSecure = metadata.at('enableTLS').flag() || (tls !== undefined && tls !== 'disable');
  if (typeof tls === 'object') metadata.note('its "tls" is in a secret, and is taken to be "enable"');
  const scheme = isSecure ? 'rediss' : 'redis';
  const servers = redisServers(parameters);
  const database = metadata.at('databaseIndex').exists ? `/${metadata.at('databaseIndex').whole()}` : '';
  if (servers.length > 1 && !type.includes('sentinel'))
    metadata.note('only its first server is asked, which redirects to the others');
  let parts = [`${scheme}://`, ...(servers[0] ?? []), database];
  if (type.includes('sentinel')) {
    const master = parameters.needed('sentinelMaster', parameters.open('sentinelMaster'));
    const logins = [
      ['sentinel_username=', parameters.open('sentinelUsername')],
      ['sentinel_password=', parameters.hidden('sentinelPassword')],
    ].filter((pair): pair is Text[] => pair[1] !== undefined);
    const hosts = servers.flatMap((server, index) => [index > 0 ? ',' : '', ...server]);
    const query = logins.flatMap((pair, index) => [index > 0 ? '&' : '?', ...pair]);
    parts = [`${scheme}+sentinel://`, ...hosts, '/', master, database, ...query];
  }
  const password = parameters.hidden('password');
  return {
    redis: joined(...parts),
    username: parameters.open('username'),
    password: parameters.isAuthenticationAbsent ? parameters.needed('password', password) : password,
    ca: isSecure ? parameters.hidden('ca') : undefined,
  };
}

export function redisListQuery(parameters: Parameters, type: string): Reading {
  return { query: { ...redisAccess(parameters, type), list: parameters.metadata.at('listName').text() } };
}

export function redisStreamQuery(parameters: Parameters, type: string): Reading {
  const { metadata } = parameters;
  if (!metadata.at('consumerGroup').exists) throw new NoSource("it counts the whole stream, and not a group's entries");
  const [stream, group] = [metadata.at('stream').text(), metadata.at('consumerGroup').text()];
  const figure = metadata.at('lagCount').exists ? 'waiting' : 'active';
  return { query: { ...redisAccess(parameters, type), stream, group }, figure };
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new NoSource('its host is not a valid address');
  }
}

/** The management plug-in's address, from a host that the manifest spells out. */
function rabbitAccess(parameters: Parameters, host: string): { access: Part; isAmqp: boolean } {
  const field = parameters.metadata.at('host');
  const url = URL.canParse(host) ? new URL(host) : undefined;
  // An "@" further on means that a password was cut in two.
  if (!url?.hostname || !/^(amqp|http)s?:$/.test(url.protocol) || (url.pathname + url.search + url.hash).includes('@'))
    throw new NoSource('its host is not a valid address');
  const isAmqp = url.protocol.startsWith('amqp');
  const folders = url.pathname.replace(/\/\/$/, '/').split('/');
  const vhost = decoded(folders.pop() ?? '') || undefined;
  const management = url.protocol === 'amqps:' ? `https://${url.hostname}:15671` : `http://${url.hostname}:15672`;
  if (isAmqp) field.note(`queues are read through the management plug-in, which is taken to be at ${management}`);
  const access = {
    rabbitmq: isAmqp ? management : url.origin + folders.join('/'),
    vhost,
    username: decoded(url.username) || undefined,
    password: url.password ? parameters.withheld(field, 'password') : undefined,
  };
  return { access, isAmqp };
}

export function rabbitQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  if (metadata.at('useRegex').flag()) throw new NoSource('it reads every queue that a pattern matches');
  const mode = metadata.at('mode').given?.text() ?? 'QueueLength';
  if (mode !== 'QueueLength' && mode !== 'MessageRate') throw new NoSource('the source has no such mode');
  const host = parameters.needed('host', parameters.open('apiHost') ?? parameters.open('host'));
  const { access, isAmqp } =
    typeof host === 'string'
      ? rabbitAccess(parameters, host)
      : { access: { rabbitmq: host } as Part, isAmqp: metadata.at('protocol').peek() === 'amqp' };
  metadata.at('protocol').take();
  if (typeof host !== 'string')
    metadata.note(
      `the secret ${host.get_secret} must hold the management plug-in's address, as http://user:password@host:15672, with any virtual host under "vhost"`,
    );
  const query = {
    ...access,
    queue: metadata.at('queueName').text(),
    vhost: metadata.at('vhostName').given?.text() ?? access.vhost,
    username: parameters.open('username') ?? access.username,
    password: parameters.hidden('password') ?? access.password,
    ca: /^http:/.test(String(access.rabbitmq)) ? undefined : parameters.hidden('ca'),
  };
  if (mode === 'MessageRate') return { query, figure: 'added', keys: { time_statistic: 'throughput', window: '1m' } };
  // Over AMQP, KEDA sees only the messages that are ready.
  const readyOnly = metadata.at('excludeUnacknowledged').flag() || isAmqp;
  if (!readyOnly && typeof host !== 'string' && metadata.at('protocol').peek() !== 'http')
    metadata.note('unacknowledged messages count too; if KEDA used AMQP they did not, so add ".waiting" to the metric');
  return { query, figure: readyOnly ? 'waiting' : undefined };
}

export function postgresQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  const query = metadata.at('query').text().trim();
  const connection = parameters.hidden('connection');
  const host = connection ? undefined : parameters.open('host');
  if (!host) {
    const postgres = parameters.needed('connection', connection);
    metadata.note(`the secret ${postgres.get_secret} must have the form postgres://user:password@host:5432/database`);
    return { query: { postgres, query } };
  }
  const database = parameters.needed('dbName', parameters.open('dbName'));
  let mode = parameters.open('sslmode');
  if (mode === 'allow' || mode === 'prefer') {
    metadata.at('sslmode').note('TLS is not tried and then given up here, so it is required');
    mode = 'require';
  } else if (mode === 'require')
    metadata.at('sslmode').note('certificates are always checked here; the query may need a "ca"');
  const server = [checked(host), ':', checked(parameters.open('port') ?? '5432')];
  const path = typeof database === 'string' ? encodeURIComponent(database.replace(/\p{Cs}/gu, '\ufffd')) : database;
  const password = parameters.hidden('password');
  return {
    query: {
      postgres: joined('postgres://', ...server, '/', path, ...(mode ? ['?sslmode=', mode] : [])),
      query,
      username: parameters.needed('userName', parameters.open('userName')),
      password: parameters.isAuthenticationAbsent ? parameters.needed('password', password) : password,
    },
  };
}
