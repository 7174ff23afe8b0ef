import type { EC2 } from '@aws-sdk/client-ec2';
import type { Service } from '../../net/aws/sdk.js';
import type { AwsSession } from '../../net/aws/session.js';
import { chunked } from '../../util/concurrency.js';
import { messageOf } from '../../util/errors.js';
import type { TargetStatus } from '../driver.js';

type Addresses = NonNullable<TargetStatus['addresses']>;

const MACHINES: Service<EC2> = { name: 'ec2', load: async () => (await import('@aws-sdk/client-ec2')).EC2 };
/** An instance's description is several kilobytes of XML, which is read in one piece. */
const IN_ONE_CALL = 25;
const MOST_GROUPS_KEPT = 1000;

/** By session and group, the longest unused first. An instance keeps its private address for life. */
const known = new Map<string, Addresses>();

/** Those that are known, and why the rest are not, where EC2 could not be asked. */
export async function addressesOf(
  session: AwsSession,
  group: string,
  ids: readonly string[],
): Promise<{ addresses: Addresses; failure?: string }> {
  const key = `${session.identity} ${group}`;
  const found = new Map(Object.entries(known.get(key) ?? {}));
  let failure: string | undefined;
  try {
    for (const Values of chunked(
      ids.filter((id) => !found.has(id)),
      IN_ONE_CALL,
    )) {
      const instances = await session.list(MACHINES, 'DescribeInstances', async (client, NextToken) => {
        // Asked for by `InstanceIds`, one that is too new for EC2 to know would fail the whole call.
        const page = await client.describeInstances({ Filters: [{ Name: 'instance-id', Values }], NextToken });
        return [(page.Reservations ?? []).flatMap(({ Instances = [] }) => Instances), page.NextToken];
      });
      for (const { InstanceId, PrivateDnsName, PrivateIpAddress: ip } of instances)
        if (InstanceId && ip) found.set(InstanceId, { host: PrivateDnsName || undefined, ip });
    }
  } catch (error) {
    failure = `new instances' host names are unknown: ${messageOf(error)}`;
  }
  const addresses = Object.fromEntries(ids.map((id) => [id, found.get(id)]).filter(([, address]) => address));
  known.delete(key);
  known.set(key, addresses);
  if (known.size > MOST_GROUPS_KEPT) known.delete(known.keys().next().value as string);
  return { addresses, failure };
}
