import * as z from 'zod';
import { scalarText } from '../../model/schema-parts.js';
import { createSecret, deleteSecret, revealSecret, updateSecret } from '../actions/secrets.js';
import { route, routesOf, tableRoute } from '../declare.js';
import { flag, visibility } from '../fields.js';
import { presentSecret } from '../present.js';
import { secretResource } from '../resources.js';
import { API, type Route } from '../route.js';

const createBody = z.object({ value: scalarText, update_if_exists: flag, is_hidden_value: flag, visibility });
const updateBody = z.object({
  value: scalarText.nullish(),
  is_hidden_value: z.union([z.null(), flag]).default(null),
  visibility,
});

const ONE = `${API}/secrets/:key`;

const secret = routesOf(ONE, secretResource);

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
    handle: (call) => revealSecret(call, call.param('key')),
    secret: true,
  }),
  secret.put('', 'Store a secret', { body: createBody }, async (call, read) =>
    createSecret(call, call.param('key'), await read.body()),
  ),
  secret.patch('', 'Change a secret', { body: updateBody }, async (call, read) =>
    updateSecret(call, call.param('key'), await read.body()),
  ),
  secret.delete('', 'Delete a secret', {}, (call) => deleteSecret(call, call.param('key'))),
];
