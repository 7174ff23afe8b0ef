import type { LookupAddress } from 'node:dns';
import { Agent } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { TidemarkError } from '../util/errors.js';
import { Lookups, lookupBy, type Resolver } from './lookups.js';
import type { Page } from './pages/client.js';
import { IDLE_MS, MOST_KEPT_SOCKETS } from './pages/client.js';
import { type PageRequest, PageThread } from './pages/thread.js';
import { type OutboundRequest, type Reply, send } from './request.js';

/** Link-local ranges, where clouds keep their metadata services, and the services that lie outside them. */
const DENIED_BY_DEFAULT = [
  '169.254.0.0/16',
  'fe80::/10',
  'fd00:ec2::/32',
  'fd20:ce::254/128',
  '100.100.100.200/32',
  '168.63.129.16/32',
];

const MOST_REMEMBERED = 200_000;

/** An address, or a range such as 10.0.0.0/8. Undefined where it is neither. */
export function parseRange(text: string): { address: string; prefix: number; family: 'ipv4' | 'ipv6' } | undefined {
  const [, address = '', given] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const bits = isIP(address) === 4 ? 32 : 128;
  const prefix = Number(given ?? bits);
  return isIP(address) && prefix <= bits ? { address, prefix, family: bits === 32 ? 'ipv4' : 'ipv6' } : undefined;
}

/** A BlockList matches an IPv4 range's `::ffff:` form by itself. NAT64's form is added here. */
export function rangeList(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const { address, prefix, family } of ranges.flatMap((range) => parseRange(range) ?? [])) {
    list.addSubnet(address, prefix, family);
    if (family === 'ipv4') list.addSubnet(`64:ff9b::${address}`, 96 + prefix, 'ipv6');
  }
  return list;
}

export function isListed(list: BlockList, address: string): boolean {
  const bare = address.replace(/%.*/, '');
  return isIP(bare) !== 0 && list.check(bare, isIP(bare) === 4 ? 'ipv4' : 'ipv6');
}

function keepingFew(agent: Agent): Agent {
  const inner = agent as Agent & { totalSocketCount: number; keepSocketAlive(socket: unknown): unknown };
  const keep = inner.keepSocketAlive.bind(agent);
  inner.keepSocketAlive = (socket) => inner.totalSocketCount <= MOST_KEPT_SOCKETS && keep(socket);
  return agent;
}

/** Every address that a user supplies is reached through this. The address that is checked is the one connected to. */
export class OutboundPolicy {
  private readonly denied: BlockList;
  private readonly allowed: BlockList;
  /** Its own, so that no request rides on a connection that was opened unchecked. */
  private readonly agents = new Map<boolean, Agent>();
  /** By address. To ask a BlockList takes a native object, which is too slow for thousands of polls a second. */
  private readonly refused = new Map<string, boolean>();
  private readonly lookups: Lookups;
  private readonly pages = new PageThread((host) => this.resolve(host));

  /** `allow` makes exceptions to `deny` and to the defaults. */
  constructor(
    { deny = [], allow = [] }: { deny?: readonly string[]; allow?: readonly string[] } = {},
    resolver?: Resolver,
  ) {
    this.lookups = new Lookups(resolver);
    this.denied = rangeList([...DENIED_BY_DEFAULT, ...deny]);
    this.allowed = rangeList(allow);
  }

  /** Says why a host may not be reached, where it is an IP address. A name is judged when it is resolved. */
  refusal(host: string, name = host): string | undefined {
    const address = host.replace(/^\[|\]$/g, '');
    if (!this.refuses(address)) return undefined;
    return `${name === host ? address : `${name} is ${address}, which`} is refused by the outbound policy; see outbound_allow`;
  }

  /** The host's addresses. One that is refused spoils them all. */
  async resolve(host: string): Promise<LookupAddress[]> {
    const found = isIP(host) ? [{ address: host, family: isIP(host) }] : await this.lookups.resolve(host);
    const refusal = found.map(({ address }) => this.refusal(address, host)).find(Boolean);
    if (refusal) throw new TidemarkError('outbound_refused_error', refusal);
    return found;
  }

  async send(request: OutboundRequest): Promise<Reply> {
    const secure = this.permitted(request.url).protocol === 'https:';
    return send({ ...request, agent: this.agents.get(secure) ?? (await this.agentFor(secure)) });
  }

  /** A GET for a caller that makes thousands a second, and needs no header of the reply. */
  async get(request: PageRequest): Promise<Page> {
    const { protocol } = this.permitted(request.url);
    if (protocol === 'http:') return this.pages.get(request);
    const { status, bytes, headers } = await this.send({ ...request, method: 'GET' });
    return { status, bytes, endedByClose: !('content-length' in headers || 'transfer-encoding' in headers) };
  }

  private refuses(address: string): boolean {
    const known = this.refused.get(address);
    if (known !== undefined || !isIP(address.replace(/%.*/, ''))) return known === true;
    // Connecting to "any address" reaches this machine.
    const meant = { '0.0.0.0': '127.0.0.1', '::ffff:0:0': '127.0.0.1', '::': '::1' }[address] ?? address;
    const refused = [address, meant].some((each) => isListed(this.denied, each) && !isListed(this.allowed, each));
    if (this.refused.size >= MOST_REMEMBERED) this.refused.clear();
    // The copy lets go of the URL that the address was cut from.
    if (!address.includes('%')) this.refused.set(structuredClone(address), refused);
    return refused;
  }

  private permitted(address: string): URL {
    // The URL parser has turned every other spelling of an address, such as 0xA9FEA9FE, into the usual one.
    const url = new URL(address);
    const refusal = this.refusal(url.hostname);
    if (refusal) throw new TidemarkError('outbound_refused_error', refusal);
    return url;
  }

  private async agentFor(secure: boolean): Promise<Agent> {
    const Kind = secure ? (await import('node:https')).Agent : Agent;
    const lookup = lookupBy((host) => this.resolve(host));
    const agent = this.agents.get(secure) ?? keepingFew(new Kind({ keepAlive: true, timeout: IDLE_MS, lookup }));
    this.agents.set(secure, agent);
    return agent;
  }
}
