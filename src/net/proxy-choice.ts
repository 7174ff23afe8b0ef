import { isIP } from 'node:net';
import { isListed, rangeList } from './outbound.js';

/* Which proxy the environment names for an address, by the rules of Go's programs, such as kubectl. */

export const PROXY_VARIABLES = ['HTTPS_PROXY', 'HTTP_PROXY', 'NO_PROXY'].flatMap((name) => [name, name.toLowerCase()]);

const DEFAULT_PORTS: Record<string, number> = { 'http:': 80, 'https:': 443, 'socks5:': 1080, 'socks5h:': 1080 };
const LOOPBACK = rangeList(['127.0.0.0/8', '::1']);

export function hostAndPort({ protocol, hostname, port }: URL): [host: string, port: number] {
  return [hostname.replace(/^\[|\]$/g, ''), Number(port || DEFAULT_PORTS[protocol])];
}

/** Undefined where it is no address of an http, https or socks5 proxy. */
export function parseProxy(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.hostname && Object.hasOwn(DEFAULT_PORTS, url.protocol) ? url : undefined;
}

function exempts(entry: string, host: string, port: number): boolean {
  if (entry === '*') return true;
  if (entry.includes('/') || isIP(entry)) return isListed(rangeList([entry]), host);
  const [, name = '', given] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(entry) ?? [];
  if (given !== undefined && Number(given) !== port) return false;
  if (isIP(name) || isIP(host)) return isListed(rangeList([name]), host);
  // With a leading dot it means only the names below it.
  const domain = name.replace(/^\*\./, '.');
  return domain.startsWith('.') ? host.endsWith(domain) : host === domain || host.endsWith(`.${domain}`);
}

/** Its error names the variable and not the value, which may hold a password. */
export function proxyFromEnvironment(address: string, env: NodeJS.ProcessEnv): URL | undefined {
  const read = (name: string): string => env[name] || env[name.toLowerCase()] || '';
  const url = new URL(address);
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const [host, port] = hostAndPort(url);
  const text = read(variable).trim();
  if (!text || host === 'localhost' || isListed(LOOPBACK, host)) return undefined;
  const entries = read('NO_PROXY').toLowerCase().split(',');
  if (entries.map((entry) => entry.trim()).some((entry) => entry && exempts(entry, host, port))) return undefined;
  const proxy = parseProxy(text.includes('://') ? text : `http://${text}`);
  if (!proxy) throw new Error(`${variable} is not the address of an http, https or socks5 proxy`);
  return proxy;
}
