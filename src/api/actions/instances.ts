import { updateInstance } from '../../control/instance-update.js';
import { secretsSentByProperties } from '../../model/authorship.js';
import type { InstanceRecord } from '../../model/records.js';
import { codeAmong, codeIn } from '../../model/running-code.js';
import { toInstance } from '../../store/rows.js';
import { TidemarkError } from '../../util/errors.js';
import { listNames, quote } from '../../util/text.js';
import { asAuthor } from '../authoring.js';
import type { Call } from '../route.js';
import { seesOwned } from '../visibility.js';

/** Instance names are unique only within a deployment, so `DEPLOYMENT:INSTANCE` or `?deployment_id=` settles a tie. */
export async function findInstance(call: Call, id: string, deployment: string | undefined): Promise<InstanceRecord> {
  const [, prefix, name = ''] = /^(?:([^:]+):)?(.*)$/s.exec(id) ?? [];
  const deployments = [prefix, deployment].flatMap((each) => each || []);
  const { items } = await call.services.store.page('instances', {
    tenant: call.tenant,
    viewer: call.viewer,
    filters: [
      { column: 'instance', values: [name] },
      ...deployments.map((each) => ({ column: 'deployment' as const, values: [each] })),
    ],
    sort: [],
    size: 10,
    offset: 0,
  });
  const [found, another] = items;
  if (!found) throw new TidemarkError('not_found_error', `there is no instance ${quote(id)}`);
  if (another)
    throw new TidemarkError(
      'conflict_error',
      `${listNames(items.map((row) => row.deployment))} each have a ${name}; ask for ${found.deployment}:${name}, or add ?deployment_id=`,
    );
  return toInstance(found);
}

export async function editInstance(
  call: Call,
  { tenant, deployment, node, instance }: InstanceRecord,
  wanted: Parameters<typeof updateInstance>[2],
): Promise<InstanceRecord> {
  const { provider, username } = await asAuthor(call);
  const concealed = (await call.services.secrets.list(call.tenant)).filter((secret) => !seesOwned(call, secret));
  return call.services.store.change({ tenant, deployment }, async (change) => {
    const record = await change.node(node);
    // Runtime properties reach commands, and say where they run.
    const code = codeIn(change.deployment.spec) ?? codeAmong([record]);
    if (code) call.demand('run_code', code);
    const sent = wanted.properties ? secretsSentByProperties(record.spec) : [];
    const foreign = concealed.find(({ key }) => sent.includes(key));
    if (foreign)
      throw new TidemarkError(
        'forbidden_error',
        `the runtime properties of ${instance} say where the private secret ${quote(foreign.key)} is sent, so only its owner may set them`,
      );
    const updated = await updateInstance(change, instance, wanted, call.by);
    if (wanted.properties) await change.authors.setEditor({ ...change.ref, node, instance, provider, username });
    return updated;
  });
}
