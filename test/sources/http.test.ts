import fc from 'fast-check';
import { expect, test } from 'vitest';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { stepsOf } from '../../src/sources/http/definition.js';
import { Answer, SERVER_PAIR, startStandIn } from '../support/stand-in.js';
import { failure, poll } from './rig.js';

const BODY = {
  queues: [{ size: 3 }, { 'mail.out': { size: 0 }, 0: 8 }],
  $n: -1.5,
  big: '12',
  error: 'a key like any other',
  private: { word: 'hunter2', no: null, yes: true, blank: '' },
};

test.each([
  ['queues[0].size', 3],
  ['$.queues.0.size', 3],
  ['queues[1]["mail.out"].size', 0],
  ["queues[-1]['mail.out'].size", 0],
  ['queues.1.mail\\.out.size', 0],
  ['queues[1][0]', 8],
  ['queues.length', 2],
  ['$n', -1.5],
  ['big', 12],
])('%s is %d', async (path, q) => {
  const { url } = await startStandIn(() => BODY);
  expect(await poll({ http: url, path })).toEqual({ q });
});

test.each([
  ['queues[2].size', 'nothing at queues[2].size: there is no "2" in a list'],
  ['private.word.length', 'nothing at private.word.length: there is no "length" in text'],
  ['constructor.length', 'nothing at constructor.length: there is no "constructor" in an object'],
  ['private', 'an object at private, which is not a finite number'],
  ['private.word', 'text at private.word, which is not a finite number'],
  ['private.blank', 'text at private.blank, which is not a finite number'],
  ['private.no', 'null at private.no, which is not a finite number'],
  ['private.yes', 'a boolean at private.yes, which is not a finite number'],
])('%s fails, and shows nothing of the answer', async (path, cause) => {
  const { url } = await startStandIn(() => BODY);
  expect(await failure({ http: url, path })).toBe(`the answer has ${cause}`);
});

test('any key can be named', () => {
  const keys = fc.array(fc.string({ unit: fc.constantFrom(...'a.[]"\'\\$0 é') }), { minLength: 1 });
  const written = (key) => `["${key.replace(/["\\]/g, '\\$&')}"]`;
  fc.assert(fc.property(keys, (steps) => void expect(stepsOf(steps.map(written).join(''))).toEqual(steps)));
});

test.each([
  [new Answer(500, { error: 'hunter2' }), /answered 500$/],
  [new Answer(200, 'hunter2'), /answered 200, but not with JSON$/],
  [new Answer(200, '1e999'), /not a finite number$/],
  [new Answer(200, ' '.repeat(5e6)), /^the answer is larger than 4194304 bytes$/],
])('a bad answer fails (%#)', async (answer, cause) => {
  const { url } = await startStandIn(() => answer);
  expect(await failure({ http: url })).toMatch(cause);
});

/** Each with an answer that it reads as 7. */
const OVER_HTTP = {
  http: [{}, '7'],
  rabbitmq: [{ queue: 'q' }, { name: 'q', messages_ready: 7, messages_unacknowledged: 0 }],
  prometheus: [{ query: 'up' }, { data: { resultType: 'scalar', result: [0, '7'] } }],
  influxdb: [{ database: 'd', query: 'q' }, { results: [{ series: [{ columns: ['time', 'n'], values: [[0, 7]] }] }] }],
};

test.each(Object.keys(OVER_HTTP))('%s sends headers, trusts ca alone, and follows no redirect', async (key) => {
  const [keys, answer] = OVER_HTTP[key];
  const server = await startStandIn(() => answer, { tls: { rejectUnauthorized: false } });
  const headers = { 'X-Scope-OrgID': 42, Authorization: { concat: ['Key ', { get_secret: 'key' }] } };
  const query = { [key]: server.url, ...keys, token: 'replaced', headers, ca: { get_secret: 'ca' } };
  const context = { secrets: { key: 'k3y\n', ca: SERVER_PAIR.cert }, outbound: new OutboundPolicy() };
  expect(await poll(query, context)).toMatchObject({ q: 7 });
  expect(server.requests[0].headers).toMatchObject({ 'x-scope-orgid': '42', authorization: 'Key k3y' });
  // The connection that the first poll left open is not for a query that trusts other authorities.
  expect(await failure({ ...query, ca: undefined }, context)).toContain('self-signed');
  const twoLines = { secrets: { ...context.secrets, key: 'k3y\r\nX-Other: 1' } };
  expect(await failure(query, twoLines)).toBe('the header Authorization must be printable ASCII on one line');
  expect(server.requests).toHaveLength(1);

  const elsewhere = await startStandIn(() => answer);
  server.intercept = () => new Answer(307, '', { location: elsewhere.url });
  expect(await failure(query, context)).toContain('answered 307, and redirects are not followed');
  expect(elsewhere.requests).toEqual([]);
});

test("an error that repeats a header or the address's password shows neither", async () => {
  const said = ({ headers }) => `${headers['x-key']} ${headers.authorization} ${atob(headers.authorization.slice(6))}`;
  const { url } = await startStandIn((request) => new Answer(400, { error: said(request) }));
  const query = { prometheus: url.replace('//', '//me:s3cr%40t99@'), query: 'up', headers: { 'x-key': 'k3y-0f-m1ne' } };
  expect(await failure(query)).toMatch(/answered 400: \*\*\* Basic \*\*\* (me:)?\*\*\*$/);
});
