export interface HostAndPort {
  host: string;
  port: number;
}

export interface RedisAddress {
  secure: boolean;
  username: string | undefined;
  password: string | undefined;
  db: number;
  /** The one server, or each of the sentinels. */
  servers: HostAndPort[];
  sentinel?: { master: string; username: string | undefined; password: string | undefined };
}

const URL_PARTS = /^(rediss?)(\+sentinel)?:\/\/(?:([^:@/]*)(?::([^/]*))?@)?([^/?@]+)(?:\/([^?]*))?(?:\?(.*))?$/;
const FORMS =
  'the Redis address must be redis[s]://[user:password@]host[:port][/db], or redis[s]+sentinel://[user:password@]host[:port],.../master[/db]';

export function hostAndPort(text: string, defaultPort: number): HostAndPort {
  if (!URL.canParse(`redis://${text}`)) throw new Error(FORMS);
  const { hostname, port } = new URL(`redis://${text}`);
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || defaultPort) };
}

function decoded(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw new Error('a "%" in the Redis user or password must be written as %25');
  }
}

/** It throws an Error that does not repeat the address, which may hold a password. */
export function parseRedisAddress(url: string): RedisAddress {
  const [, scheme, sentinel, username, password, hosts = '', path = '', query] = URL_PARTS.exec(url) ?? [];
  const segments = path.split('/').filter(Boolean);
  const master = sentinel && segments.shift();
  const [db = '0', extra] = segments;
  if (!scheme || (sentinel && !master) || !/^\d+$/.test(db) || extra !== undefined) throw new Error(FORMS);
  const common = {
    secure: scheme === 'rediss',
    username: decoded(username),
    password: decoded(password),
    db: Number(db),
  };
  if (!master) return { ...common, servers: [hostAndPort(hosts, 6379)] };
  const settings = new URLSearchParams(query);
  return {
    ...common,
    servers: hosts.split(',').map((host) => hostAndPort(host, 26_379)),
    sentinel: {
      master,
      username: settings.get('sentinel_username') ?? undefined,
      password: settings.get('sentinel_password') ?? undefined,
    },
  };
}
