import { isIP } from 'node:net';
import { forEachLimited } from '../../util/concurrency.js';
import { messageOf } from '../../util/errors.js';
import { isJsonObject, member as valueAt } from '../../util/json.js';
import type { TargetStatus } from '../driver.js';
import type { Group, Member } from './group.js';
import type { Session } from './session.js';
import { listResources, readAttributes } from './stack.js';

type Addresses = NonNullable<TargetStatus['addresses']>;
type Attributes = Record<string, unknown>;

interface Known {
  address: Addresses[string];
  /** The member's last update when it was asked. A template may get another server in any update. */
  asOf: string | undefined;
}

const SERVER = 'OS::Nova::Server';
const AT_ONCE = 4;
const MOST_GROUPS_KEPT = 1000;

/** By session and group, the longest unused first, and then by each member's ID. Heat asks Nova at every read. */
const known = new Map<string, Map<string, Known>>();

const textOf = (value: unknown): string | undefined => (typeof value === 'string' && value ? value : undefined);

/** Nova's rule for making a host name of a server's name. */
function hostNameOf(name: string): string {
  return name
    .slice(0, 63)
    .replace(/[ _.]/g, '-')
    .replace(/[^\w-]|^-+|-+$/g, '')
    .toLowerCase();
}

/** A fixed address comes before a floating one, and IPv4 before IPv6. */
function serverAddress({ name, addresses, 'OS-EXT-SRV-ATTR:hostname': hostname }: Attributes): Addresses[string] {
  const all = Object.values(isJsonObject(addresses) ? addresses : {}).flat();
  const ips = (isFloating: boolean): string[] =>
    all
      .filter((each) => (valueAt(each, 'OS-EXT-IPS:type') === 'floating') === isFloating)
      .flatMap((each) => textOf(valueAt(each, 'addr')) ?? [])
      .sort((a, b) => isIP(a) - isIP(b));
  return { host: textOf(hostname) ?? textOf(hostNameOf(textOf(name) ?? '')), ip: ips(false)[0] ?? ips(true)[0] };
}

/** That of the server that the member is, or holds. Without one, a template's outputs `host` and `ip` say it. */
async function lookUp(session: Session, member: Member): Promise<Known> {
  const isTemplate = member.type !== SERVER && member.nested !== undefined;
  const resources = isTemplate ? await listResources(session, member.nested as string, '?nested_depth=3') : [member];
  const [server] = resources.filter(({ type }) => type === SERVER).sort((a, b) => (a.name < b.name ? -1 : 1));
  if (server) {
    const address = serverAddress(await readAttributes(session, server));
    // While Nova does not answer, Heat gives the name alone. The next poll then asks again.
    return { address, asOf: address.ip && member.updatedAt };
  }
  const { host, ip } = isTemplate ? await readAttributes(session, member) : ({} as Attributes);
  return { address: { host: textOf(host), ip: textOf(ip) }, asOf: member.updatedAt };
}

/** Those that are known, and why the rest are not. */
export async function addressesOf(
  session: Session,
  { stack, name, members }: Group,
  domain: string,
): Promise<{ addresses: Addresses; failure: string | undefined }> {
  const key = `${session.identity} ${stack.path} ${name}`;
  const ids = new Set(members.map(({ id }) => id));
  const found = new Map([...(known.get(key) ?? [])].filter(([id]) => ids.has(id)));
  known.delete(key);
  known.set(key, found);
  if (known.size > MOST_GROUPS_KEPT) known.delete(known.keys().next().value as string);

  let failure: string | undefined;
  const due = members.filter(
    ({ id, state, updatedAt }) => (state === 'ready' || state === 'unready') && found.get(id)?.asOf !== updatedAt,
  );
  await forEachLimited(due, AT_ONCE, async (member) => {
    try {
      if (failure === undefined) found.set(member.id, await lookUp(session, member));
    } catch (error) {
      failure = `the host name of ${member.instance} is unknown: ${messageOf(error)}`;
    }
  });
  const addresses: Addresses = {};
  for (const { id, instance } of members) {
    if (!found.has(id)) continue;
    const { host, ip } = (found.get(id) as Known).address;
    addresses[instance] = { host: host === undefined || host.includes('.') ? host : `${host}.${domain}`, ip };
  }
  return { addresses, failure };
}
