import * as z from 'zod';
import { scalarText } from '../../model/schema-parts.js';
import { secretKey } from '../../model/secret-text.js';
import { validate } from '../../readers/validate.js';
import { unlocated } from '../../readers/yaml.js';
import type { SecretRecord } from '../../store/secrets.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { type Reader, route, tableRoute } from '../declare.js';
import { flag, visibility } from '../fields.js';
import { presentSecret } from '../present.js';
import { type SecretResource, secretResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { conceal, demandOwnership, mayRead, seesOwned } from '../visibility.js';

const createBody = z.object({ value: scalarText, update_if_exists: flag, is_hidden_value: flag, visibility });
const updateBody = z.object({
  value: scalarText.nullish(),
  is_hidden_value: z.union([z.null(), flag]).default(null),
  visibility,
});

async function visible(call: Call): Promise<SecretRecord> {
  const record = await call.services.secrets.describe(call.tenant, call.param('key'));
  return seesOwned(call, record) ? record : conceal(call, 'secret', record.key);
}

async function changeable(call: Call): Promise<SecretRecord> {
  const record = await visible(call);
  if (record.hidden) demandOwnership(call, record.created_by, 'change this hidden secret');
  return record;
}

/** Judges the row that is opened, as another secret may have taken the key since it was described. */
async function valueIn(call: Call, { key }: SecretRecord): Promise<string> {
  const secret = await call.services.secrets.get(call.tenant, key);
  return seesOwned(call, { ...secret, private: secret.private || secret.hidden })
    ? secret.value
    : conceal(call, 'secret', key);
}

async function save(
  call: Call,
  before: SecretRecord | undefined,
  value: string,
  asked: Omit<z.output<typeof updateBody>, 'value'>,
): Promise<SecretResource> {
  const { services, tenant, by } = call;
  const { key } = validate(
    z.object({ key: secretKey }),
    unlocated({ key: call.param('key') }, 'address'),
    'bad_parameters_error',
  );
  const now = services.clock.now();
  const hidden = Number(asked.is_hidden_value ?? before?.hidden ?? 0);
  const isPrivate = asked.visibility ? Number(asked.visibility === 'private') : (before?.private ?? 0);
  if (before && (hidden !== before.hidden || isPrivate !== before.private))
    demandOwnership(call, before.created_by, 'change who sees it');
  const record = {
    tenant,
    key,
    created_at: now,
    created_by: by,
    ...before,
    hidden,
    private: isPrivate,
    updated_at: now,
  };
  if (!(await services.secrets.put(record, value, before !== undefined, before))) {
    const why = before ? 'has just been changed; try again' : 'already exists; update it instead';
    throw new TidemarkError('conflict_error', `secret ${quote(key)} ${why}`);
  }
  return presentSecret(record);
}

async function create(call: Call, read: Reader<typeof createBody>): Promise<SecretResource> {
  const body = await read.body();
  const replaces =
    body.update_if_exists &&
    (await call.services.secrets.list(call.tenant)).some(({ key }) => key === call.param('key'));
  return save(call, replaces ? await changeable(call) : undefined, body.value, body);
}

async function update(call: Call, read: Reader<typeof updateBody>): Promise<SecretResource> {
  const body = await read.body();
  const before = await changeable(call);
  return save(call, before, body.value ?? (await valueIn(call, before)), body);
}

/** As in Cloudify, someone else's hidden secret has an empty value. */
async function reveal(call: Call): Promise<SecretResource & { value: string }> {
  const record = await visible(call);
  call.http.set('cache-control', 'no-store');
  return {
    ...presentSecret(record),
    value: mayRead(call, record) ? await valueIn(call, record) : '',
  };
}

async function remove(call: Call): Promise<SecretResource> {
  const record = await changeable(call);
  await call.services.secrets.delete(call.tenant, record.key);
  return presentSecret(record);
}

const ONE = `${API}/secrets/:key`;

export const secretRoutes: Route[] = [
  tableRoute(
    { path: `${API}/secrets`, summary: 'List secrets, without their values', item: secretResource },
    {
      table: 'secrets',
      columns: {
        key: 'key',
        is_hidden_value: 'hidden',
        created_at: 'created_at',
        updated_at: 'updated_at',
        created_by: 'created_by',
      },
      derived: ['visibility'],
      search: 'key',
      present: (rows) => rows.map(presentSecret),
    },
  ),
  route({
    method: 'GET',
    path: ONE,
    summary: 'Read a secret, with its value',
    reply: secretResource.extend({ value: z.string() }),
    include: true,
    handle: reveal,
  }),
  route({
    method: 'PUT',
    path: ONE,
    summary: 'Store a secret',
    body: createBody,
    reply: secretResource,
    handle: create,
  }),
  route({
    method: 'PATCH',
    path: ONE,
    summary: 'Change a secret',
    body: updateBody,
    reply: secretResource,
    handle: update,
  }),
  route({ method: 'DELETE', path: ONE, summary: 'Delete a secret', reply: secretResource, handle: remove }),
];
