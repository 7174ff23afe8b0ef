import * as z from 'zod';
import { scalarText } from '../../model/schema-parts.js';
import { createSecret, deleteSecret, revealSecret, updateSecret } from '../actions/secrets.js';
import { route, tableRoute } from '../declare.js';
import { flag } from '../fields.js';
import { presentSecret } from '../present.js';
import { secretResource } from '../resources.js';
import { API, type Route } from '../route.js';

const whoSees = secretResource.shape.visibility;
const visibility = whoSees.nullish();
const createBody = z.object({ value: scalarText, update_if_exists: flag, is_hidden_value: flag, visibility });
const updateBody = z.object({
  value: scalarText.nullish(),
  is_hidden_value: z.union([z.null(), flag]).default(null),
  visibility,
});

const ONE = `${API}/secrets/:key`;

export const secretRoutes: Route[] = [
  tableRoute(`${API}/secrets`, 'List secrets, without their values', {
    item: secretResource,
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
  }),
  route('GET', ONE, 'Read a secret, with its value', {
    reply: secretResource.extend({ value: z.string() }),
    include: true,
    handle: (call) => revealSecret(call, call.param('key')),
    secret: true,
  }),
  route('PUT', ONE, 'Store a secret', {
    body: createBody,
    reply: secretResource,
    handle: async (call, read) => createSecret(call, call.param('key'), await read.body()),
  }),
  route('PATCH', ONE, 'Change a secret', {
    body: updateBody,
    reply: secretResource,
    handle: async (call, read) => updateSecret(call, call.param('key'), await read.body()),
  }),
  route('PATCH', `${ONE}/set-visibility`, 'Change who sees a secret', {
    body: z.object({ visibility: whoSees }),
    reply: secretResource,
    handle: async (call, read) => updateSecret(call, call.param('key'), await read.body()),
  }),
  route('PATCH', `${ONE}/set-global`, 'Let every tenant use a secret', {
    reply: secretResource,
    handle: (call) => updateSecret(call, call.param('key'), { visibility: 'global' }),
  }),
  route('DELETE', ONE, 'Delete a secret', {
    reply: secretResource,
    handle: (call) => deleteSecret(call, call.param('key')),
  }),
];
